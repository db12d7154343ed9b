import 'reflect-metadata';
import assert from 'node:assert/strict';
import { after, before, beforeEach, describe, it } from 'node:test';
import { inspect } from 'node:util';
import { PrismaPg } from '@prisma/adapter-pg';
import knex from 'knex';
import { Retryable } from 'nestjs-timebox';
import pg from 'pg';
import { DataSource } from 'typeorm';
import { type Postgres, startPostgres } from '../../support/postgres.js';
import { PrismaClient } from '../generated/prisma/client.js';
import { describeWith } from '../support/describe-with.js';
import { DECORATORS, type Decorators, twins } from '../support/twins.js';

type Query = (sql: string) => PromiseLike<unknown>;

interface Client {
  transaction(work: (query: Query) => Promise<void>): Promise<unknown>;
  close(): Promise<unknown>;
}

/** Each puts PostgreSQL's error code in a place of its own. */
const CLIENTS: Record<string, (url: string) => Promise<Client>> = {
  async pg(url) {
    const client = new pg.Client(url);
    await client.connect();
    return {
      async transaction(work) {
        await client.query('BEGIN');
        try {
          await work((sql) => client.query(sql));
          await client.query('COMMIT');
        } catch (error) {
          await client.query('ROLLBACK');
          throw error;
        }
      },
      close: () => client.end(),
    };
  },
  async TypeORM(url) {
    const source = await new DataSource({ type: 'postgres', url }).initialize();
    return {
      transaction: (work) => source.transaction((manager) => work((sql) => manager.query(sql))),
      close: () => source.destroy(),
    };
  },
  async Knex(url) {
    const db = knex({ client: 'pg', connection: url });
    return {
      transaction: (work) => db.transaction((trx) => work((sql) => trx.raw(sql))),
      close: () => db.destroy(),
    };
  },
  async Prisma(url) {
    const prisma = new PrismaClient({ adapter: new PrismaPg({ connectionString: url }) });
    return {
      transaction: (work) => prisma.$transaction((tx) => work((sql) => tx.$executeRawUnsafe(sql))),
      close: () => prisma.$disconnect(),
    };
  },
};

describeWith('postgres', 'initdb')('a retry inside a transaction that PostgreSQL has aborted', () => {
  let postgres: Postgres;
  let rival: pg.Client;

  before(async () => {
    postgres = await startPostgres();
    rival = new pg.Client(postgres.url);
    await rival.connect();
  });
  after(async () => {
    await rival.end();
    await postgres.stop();
  });

  const balance = async () => (await rival.query('SELECT balance FROM account')).rows[0].balance;

  for (const [name, connect] of Object.entries(CLIENTS)) {
    describe(`with ${name}`, () => {
      let client: Client;
      before(async () => (client = await connect(postgres.url)));
      after(() => client.close());
      beforeEach(() =>
        rival.query('DROP TABLE IF EXISTS account; CREATE TABLE account AS SELECT 0 AS balance'),
      );

      /** The rival adds 1 during the first transaction. Its credit then fails with 40001, and again with 25P02. */
      function bankWith({ Retryable }: Decorators) {
        class Bank {
          transactions = 0;
          errors: unknown[] = [];

          async transfer() {
            await client.transaction(async (query) => {
              await query('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ');
              await query('SELECT balance FROM account');
              if (++this.transactions === 1) await rival.query('UPDATE account SET balance = balance + 1');
              await this.credit(query);
            });
          }

          @Retryable({ delay: 1 })
          async credit(query: Query) {
            try {
              await query('UPDATE account SET balance = balance + 100');
            } catch (error) {
              this.errors.push(error);
              throw error;
            }
          }
        }
        return new Bank();
      }

      twins('fails with the serialization failure itself', async (decorators) => {
        const bank = bankWith(decorators);
        await assert.rejects(bank.transfer(), (error) => error === bank.errors[0]);
        assert.match(inspect(bank.errors[0], { depth: 5 }), /40001/);
        assert.equal(await balance(), 1);
      });

      it('leaves the failure to an outer retry, whose second transaction commits', async () => {
        const bank = bankWith(DECORATORS);
        class Payments {
          @Retryable({ delay: 1 })
          async pay() {
            await bank.transfer();
          }
        }
        await new Payments().pay();
        assert.equal(bank.transactions, 2);
        assert.equal(await balance(), 101);
      });
    });
  }
});

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { after, before, describe, it } from 'node:test';
import knex from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import { CircuitBreaker, isTransient, Retryable } from 'nestjs-timebox';
import type pg from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { freePort } from '../../support/free-port.js';
import { startPostgres, type Postgres } from '../../support/postgres.js';
import { describeWith } from '../support/describe-with.js';
import { openPrisma } from '../support/prisma.js';
import { poolFor, SQL_CLIENTS, type Query, type SqlClient } from './sql-clients.js';
import { assertFailsAs, errorOf, type Kind } from './treatment.js';

// No public function tells an aborted transaction, so this one comes from inside the built package.
const { isAbortedTransaction } = (await import(
  new URL('core/src/errors/classify.js', import.meta.resolve('nestjs-timebox')).href
)) as { isAbortedTransaction: (error: unknown) => boolean };

const STATEMENTS: [string, string, Kind][] = [
  ['a duplicate key', `INSERT INTO "User" VALUES (1, 'new')`, 'a healthy answer'],
  ['a missing parent', `INSERT INTO "Post" VALUES (1, 'tea', 99)`, 'a healthy answer'],
  ['a null', `INSERT INTO "User" VALUES (3, NULL)`, 'a healthy answer'],
  ['a failed check', 'UPDATE stock SET amount = -1', 'a healthy answer'],
  ['a value of the wrong form', `UPDATE stock SET amount = 'tea'`, 'a healthy answer'],
  ['a syntax error', 'SELEC 1', 'unknown'],
  ['a missing table', 'DELETE FROM nothing', 'unknown'],
  ['a cancel request', 'SELECT pg_cancel_backend(pg_backend_pid()), pg_sleep(60)', 'unknown'],
  ['a terminated session', 'SELECT pg_terminate_backend(pg_backend_pid()), pg_sleep(60)', 'transient'],
];

const add = (id: number) => `UPDATE stock SET amount = amount + 1 WHERE id = ${id}`;
const urlAt = (port: number) => `postgres://postgres@127.0.0.1:${port}/postgres`;

describeWith('postgres', 'initdb')('PostgreSQL', () => {
  let postgres: Postgres;
  let other: pg.Pool;
  let prisma: Awaited<ReturnType<typeof openPrisma>>;

  before(async () => {
    postgres = await startPostgres();
    prisma = await openPrisma(postgres.url);
    other = poolFor(postgres.url);
    await other.query(`
      INSERT INTO "User" VALUES (1, 'ann');
      CREATE TABLE stock (id int PRIMARY KEY, amount int CHECK (amount >= 0));
      INSERT INTO stock VALUES (1, 0), (2, 0)`);
  });
  after(async () => {
    await Promise.all([prisma.$disconnect(), other.end()]);
    await postgres.stop();
  });

  /** Another session changes a row between this transaction's snapshot and its own change. */
  async function conflict(query: Query): Promise<void> {
    await query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
    await query('SELECT * FROM stock');
    await other.query(add(1));
    await query(add(1));
  }

  for (const [name, open] of Object.entries(SQL_CLIENTS)) {
    describe(`through ${name}`, () => {
      let db: SqlClient;
      before(async () => (db = await open(postgres.url)));
      after(() => db.close());

      it('a serialization failure is transient', async () => {
        await assertFailsAs('transient', () => db.transaction(conflict));
      });

      it('a serialization failure at COMMIT is transient', async () => {
        const skew = async (query: Query) => {
          await query('SET TRANSACTION ISOLATION LEVEL SERIALIZABLE');
          await query('SELECT * FROM stock');
          await query(add(1));
          await other.query(`BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT * FROM stock; ${add(2)}; COMMIT`);
        };
        await assertFailsAs('transient', () => db.transaction(skew));
      });

      it('a deadlock is transient', async () => {
        const rival = await other.connect();
        // The session that looks for a deadlock first is its victim, so the rival must never look.
        await rival.query(`BEGIN; SET LOCAL deadlock_timeout = '1h'; ${add(2)}`);
        let rivalEnds: Promise<unknown> | undefined;
        const cross = async (query: Query) => {
          await query('SET LOCAL deadlock_timeout = 10');
          await query(add(1));
          rivalEnds = rival.query(`${add(1)}; COMMIT`).finally(() => rival.release());
          while (!(await other.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount);
          await query(add(2));
        };
        await assertFailsAs('transient', () => db.transaction(cross));
        await rivalEnds;
      });

      it('a statement timeout is transient', async () => {
        const slow = async (query: Query) => {
          await query('SET LOCAL statement_timeout = 200');
          await query('SELECT pg_sleep(60)');
        };
        await assertFailsAs('transient', () => db.transaction(slow));
      });

      it('an aborted transaction is told from the error that aborted it', async () => {
        let first: unknown;
        const goOn = async (query: Query) => {
          first = await errorOf(() => conflict(query));
          await query('SELECT 1');
        };
        const second = await errorOf(() => db.transaction(goOn));
        assert.deepEqual([first, second].map(isAbortedTransaction), [false, true]);
        assert.equal(isTransient(second), false);
      });

      it('retryOn: isTransient runs a transaction again after a conflict', async () => {
        let attempts = 0;
        class Stock {
          @Retryable({ retryOn: isTransient, delay: 0 })
          async add(): Promise<unknown> {
            return db.transaction((query) => (++attempts === 1 ? conflict(query) : query(add(1))));
          }
        }
        await new Stock().add();
        assert.equal(attempts, 2);
      });

      for (const [title, text, kind] of STATEMENTS) {
        it(`${title} is ${kind}`, () => assertFailsAs(kind, () => db.query(text)));
      }

      it('a refused or dropped connection is transient', async (t) => {
        const rude = createServer((socket) => socket.once('data', () => socket.end()));
        await once(rude.listen(0, '127.0.0.1'), 'listening');
        t.after(() => rude.close());
        for (const port of [await freePort(), (rude.address() as AddressInfo).port]) {
          await assertFailsAs('transient', async () => {
            const down = await open(urlAt(port));
            await down.query('SELECT 1').finally(() => down.close());
          });
        }
      });
    });
  }

  async function assertStaysClosed(insert: () => Promise<unknown>, expected: object): Promise<void> {
    class Users {
      @CircuitBreaker()
      async create(): Promise<unknown> {
        return insert();
      }
    }
    const users = new Users();
    for (let call = 0; call < 11; call++) await assert.rejects(users.create(), expected);
  }

  describe("a library's own errors", () => {
    it("pg: a query's timeout and a wait for the pool are transient", async (t) => {
      const pool = poolFor(postgres.url, { max: 1, query_timeout: 20, connectionTimeoutMillis: 1000 });
      const client = await pool.connect();
      t.after(() => (client.release(true), pool.end()));
      await assertFailsAs('transient', () => client.query('SELECT pg_sleep(5)'));
      await assertFailsAs('transient', () => pool.connect());
    });

    it('TypeORM: duplicate inserts and a missing row are healthy answers', async (t) => {
      const User = new EntitySchema<{ id: number; email: string }>({
        name: 'User',
        tableName: 'User',
        columns: { id: { type: Number, primary: true }, email: { type: String } },
      });
      const source = await new DataSource({
        type: 'postgres',
        url: postgres.url,
        entities: [User],
      }).initialize();
      t.after(() => source.destroy());
      const users = source.getRepository(User);
      await assertStaysClosed(() => users.insert({ id: 1, email: 'new' }), { code: '23505' });
      await assertFailsAs('a healthy answer', () => users.findOneByOrFail({ id: 99 }));
    });

    it('Prisma: duplicate inserts, a missing row and failed validation are healthy answers', async () => {
      await assertStaysClosed(() => prisma.user.create({ data: { id: 1, email: 'new' } }), { code: 'P2002' });
      await assertFailsAs('a healthy answer', () =>
        prisma.post.create({ data: { id: 1, title: 'tea', authorId: 99 } }),
      );
      await assertFailsAs('a healthy answer', () => prisma.user.findUniqueOrThrow({ where: { id: 99 } }));
      await assertFailsAs('a healthy answer', () => prisma.user.create({ data: { id: 3 } as never }));
    });

    it("Prisma: a model's write conflict is transient, and aborts the transaction", async () => {
      const rename = prisma.$transaction(
        async (tx) => {
          await tx.user.findMany();
          await other.query('UPDATE "User" SET email = email');
          await assertFailsAs('transient', () => tx.user.updateMany({ data: { email: 'bea' } }));
          await tx.user.findMany();
        },
        { isolationLevel: 'Serializable', timeout: 60_000 },
      );
      assert.equal(isAbortedTransaction(await errorOf(() => rename)), true);
    });

    it('Prisma: a transaction that expired is transient, and one used after its end is not', async () => {
      const slow = () => prisma.$transaction((tx) => tx.$executeRaw`SELECT pg_sleep(0.3)`, { timeout: 20 });
      await assertFailsAs('transient', slow);
      const { user } = await prisma.$transaction(async (tx) => ({ user: tx.user }));
      await assertFailsAs('unknown', () => user.findMany());
    });

    it("Knex: a query's timeout is transient", async (t) => {
      const db = knex({ client: 'pg', connection: postgres.url });
      t.after(() => db.destroy());
      await assertFailsAs('transient', () => db.raw('SELECT pg_sleep(1)').timeout(20));
    });

    it('Kysely: a missing row is a healthy answer', async (t) => {
      const dialect = new PostgresDialect({ pool: poolFor(postgres.url) });
      const db = new Kysely<{ stock: { id: number } }>({ dialect });
      t.after(() => db.destroy());
      const missing = db.selectFrom('stock').selectAll().where('id', '=', 99);
      await assertFailsAs('a healthy answer', () => missing.executeTakeFirstOrThrow());
    });

    it('Sequelize: failed validation and a missing row are healthy, a wait for the pool transient', async (t) => {
      const db = new Sequelize(postgres.url, { logging: false, pool: { max: 1, acquire: 1000 } });
      t.after(() => db.close());
      const email = { type: DataTypes.TEXT, validate: { isEmail: true } };
      const User = db.define('User', { email }, { tableName: 'User', timestamps: false });
      await assertFailsAs('a healthy answer', () => User.create({ id: 3, email: 'tea' }));
      await assertFailsAs('a healthy answer', () => User.findByPk(99, { rejectOnEmpty: true }));
      await assertFailsAs('transient', () => db.transaction(() => db.query('SELECT 1')));
    });
  });
});

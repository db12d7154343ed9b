import { PrismaPg } from '@prisma/adapter-pg';
import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import knex from 'knex';
import { Kysely, PostgresDialect, sql as kyselySql } from 'kysely';
import pg from 'pg';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { PrismaClient } from '../generated/prisma/client.js';

export type Query = (text: string) => Promise<unknown>;

export interface SqlClient {
  query: Query;
  transaction(work: (query: Query) => Promise<unknown>): Promise<unknown>;
  close(): Promise<unknown>;
}

/** A pool that outlives the loss of a connection. */
export function poolFor(connectionString: string, config: pg.PoolConfig = {}): pg.Pool {
  return new pg.Pool({ connectionString, ...config })
    .on('error', () => undefined)
    .on('connect', (client) => client.on('error', () => undefined));
}

/** Each library's way to run raw SQL, alone and in a transaction. */
export const SQL_CLIENTS: Record<string, (url: string) => Promise<SqlClient>> = {
  async pg(url) {
    const pool = poolFor(url);
    return {
      query: (text) => pool.query(text),
      async transaction(work) {
        const client = await pool.connect();
        try {
          await client.query('BEGIN');
          await work((text) => client.query(text));
          await client.query('COMMIT');
        } finally {
          client.release(true);
        }
      },
      close: () => pool.end(),
    };
  },
  async TypeORM(url) {
    const source = await new DataSource({ type: 'postgres', url }).initialize();
    return {
      query: (text) => source.query(text),
      transaction: (work) => source.transaction((manager) => work((text) => manager.query(text))),
      close: () => source.destroy(),
    };
  },
  async Prisma(url) {
    const prisma = new PrismaClient({ adapter: new PrismaPg(poolFor(url), { disposeExternalPool: true }) });
    return {
      query: (text) => prisma.$executeRawUnsafe(text),
      transaction: (work) =>
        prisma.$transaction((tx) => work((text) => tx.$executeRawUnsafe(text)), {
          timeout: 60_000,
          maxWait: 60_000,
        }),
      close: () => prisma.$disconnect(),
    };
  },
  async Knex(url) {
    const db = knex({ client: 'pg', connection: url, log: { warn: () => undefined } });
    return {
      query: (text) => db.raw(text),
      transaction: (work) => db.transaction((trx) => work((text) => trx.raw(text))),
      close: () => db.destroy(),
    };
  },
  async Sequelize(url) {
    const db = new Sequelize(url, { logging: false });
    return {
      query: (text) => db.query(text),
      transaction: (work) => db.transaction((transaction) => work((text) => db.query(text, { transaction }))),
      close: () => db.close(),
    };
  },
  async Drizzle(url) {
    const pool = poolFor(url);
    const db = drizzle(pool);
    return {
      query: (text) => db.execute(drizzleSql.raw(text)),
      transaction: (work) => db.transaction((tx) => work((text) => tx.execute(drizzleSql.raw(text)))),
      close: () => pool.end(),
    };
  },
  async Kysely(url) {
    const db = new Kysely({ dialect: new PostgresDialect({ pool: poolFor(url) }) });
    return {
      query: (text) => kyselySql.raw(text).execute(db),
      transaction: (work) =>
        db.transaction().execute((trx) => work((text) => kyselySql.raw(text).execute(trx))),
      close: () => db.destroy(),
    };
  },
};

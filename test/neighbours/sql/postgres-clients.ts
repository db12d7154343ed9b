import { type EntityManager, MikroORM } from '@mikro-orm/postgresql';
import { PrismaPg } from '@prisma/adapter-pg';
import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import knex, { type Knex } from 'knex';
import { type ControlledTransaction, Kysely, PostgresDialect, sql as kyselySql } from 'kysely';
import { bindPool } from 'nestjs-timebox/pg';
import pg from 'pg';
import { Sequelize, type Transaction as SequelizeTransaction } from 'sequelize';
import { DataSource } from 'typeorm';
import type { PostgresDriver } from 'typeorm/driver/postgres/PostgresDriver.js';
import { type Prisma, PrismaClient } from '../generated/prisma/client.js';
import { type Client, POOL_SIZE, savepointsOver, traced, type Transaction } from './client.js';
import { typeOrmClient } from './typeorm-client.js';

/** The grace is long, so that a busy machine closes no connection that a quiet one would keep. */
const bound = (pool: pg.Pool) => bindPool(pool.on('acquire', traced), { grace: '20s' });
const poolFor = (connectionString: string) => bound(new pg.Pool({ connectionString, max: POOL_SIZE }));
const busyIn = (pool: pg.Pool) => () => pool.totalCount - pool.idleCount + pool.waitingCount;
const onPool = (pool: pg.Pool) => ({ isBound: true, busy: busyIn(pool), close: () => pool.end() });

export const POSTGRES_CLIENTS: Record<string, (url: string) => Promise<Client>> = {
  async pg(url) {
    const pool = poolFor(url);
    return {
      ...onPool(pool),
      async transaction(work) {
        const client = await pool.connect();
        try {
          await client.query('BEGIN');
          await work(savepointsOver((text) => client.query(text)));
          await client.query('COMMIT');
        } catch (error) {
          await client.query('ROLLBACK');
          throw error;
        } finally {
          client.release();
        }
      },
    };
  },

  async TypeORM(url) {
    const source = await new DataSource({ type: 'postgres', url, poolSize: POOL_SIZE }).initialize();
    return typeOrmClient(source, busyIn(bound((source.driver as PostgresDriver).master as pg.Pool)));
  },

  async Drizzle(url) {
    const pool = poolFor(url);
    const db = drizzle(pool);
    const over = (tx: Parameters<Parameters<typeof db.transaction>[0]>[0]): Transaction => ({
      query: (text) => tx.execute(drizzleSql.raw(text)),
      nested: (work) => tx.transaction((inner) => work(over(inner))),
    });
    return { ...onPool(pool), transaction: (work) => db.transaction((tx) => work(over(tx))) };
  },

  // Only Kysely's controlled transactions have savepoints.
  async Kysely(url) {
    const pool = poolFor(url);
    const db = new Kysely<object>({ dialect: new PostgresDialect({ pool }) });
    const over = (trx: ControlledTransaction<object, string[]>): Transaction => ({
      query: (text) => kyselySql.raw(text).execute(trx),
      async nested(work) {
        const inner = await trx.savepoint('nested').execute();
        try {
          await work(over(inner));
          await inner.releaseSavepoint('nested').execute();
        } catch (error) {
          await inner.rollbackToSavepoint('nested').execute();
          throw error;
        }
      },
    });
    return {
      ...onPool(pool),
      async transaction(work) {
        const trx = await db.startTransaction().execute();
        try {
          await work(over(trx));
          await trx.commit().execute();
        } catch (error) {
          await trx.rollback().execute();
          throw error;
        }
      },
    };
  },

  async Knex(url) {
    const pool = poolFor(url);
    const db = knex({ client: 'pg', connectionPool: pool, log: { warn: () => undefined } });
    const over = (trx: Knex.Transaction): Transaction => ({
      query: (text) => trx.raw(text),
      nested: (work) => trx.transaction((inner) => work(over(inner))),
    });
    return { ...onPool(pool), transaction: (work) => db.transaction((trx) => work(over(trx))) };
  },

  async Prisma(url) {
    const pool = poolFor(url);
    const prisma = new PrismaClient({
      adapter: new PrismaPg(pool, { disposeExternalPool: true }),
      transactionOptions: { timeout: 60_000, maxWait: 60_000 },
    });
    const over = (tx: Prisma.TransactionClient): Transaction => ({
      query: (text) => tx.$executeRawUnsafe(text),
      nested: (work) => tx.$transaction((inner) => work(over(inner))),
    });
    return {
      ...onPool(pool),
      transaction: (work) => prisma.$transaction((tx) => work(over(tx))),
      close: () => prisma.$disconnect(),
    };
  },

  // Sequelize 6 takes no pool of pg.
  async Sequelize(url) {
    const db = new Sequelize(url, { logging: false, pool: { max: POOL_SIZE } });
    db.afterConnect((connection) => traced(connection as object));
    const { pool } = db.connectionManager as unknown as { pool: { using: number; waiting: number } };
    const over = (transaction: SequelizeTransaction): Transaction => ({
      query: (text) => db.query(text, { transaction }),
      nested: (work) => db.transaction({ transaction }, (inner) => work(over(inner))),
    });
    return {
      isBound: false,
      transaction: (work) => db.transaction((transaction) => work(over(transaction))),
      busy: () => pool.using + pool.waiting,
      close: () => db.close(),
    };
  },

  // MikroORM 6 brings its own Knex 3.2, which has no `connectionPool`.
  async MikroORM(url) {
    const orm = await MikroORM.init({
      clientUrl: url,
      discovery: { warnWhenNoEntities: false },
      pool: {
        max: POOL_SIZE,
        afterCreate: (connection: object, done: () => void) => (traced(connection), done()),
      },
    });
    const { pool } = orm.em.getKnex().client;
    const over = (em: EntityManager): Transaction => ({
      query: (text) => em.execute(text),
      nested: (work) => em.transactional((inner) => work(over(inner))),
    });
    return {
      isBound: false,
      transaction: (work) => orm.em.fork().transactional((em) => work(over(em))),
      busy: () => pool.numUsed() + pool.numPendingAcquires(),
      close: () => orm.close(),
    };
  },
};

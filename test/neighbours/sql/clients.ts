// Each library as a Nest application has it: a provider, through its usual module, and nothing of ours but the import.
import type { ModuleMetadata } from '@nestjs/common';
import { SequelizeModule } from '@nestjs/sequelize';
import { TypeOrmModule } from '@nestjs/typeorm';
import { PrismaPg } from '@prisma/adapter-pg';
import { sql as drizzleSql } from 'drizzle-orm';
import knex, { type Knex } from 'knex';
import { type ControlledTransaction, Kysely, sql as kyselySql } from 'kysely';
import type { Transaction as SequelizeTransaction } from 'sequelize';
import { Sequelize } from 'sequelize-typescript';
import { DataSource, type EntityManager } from 'typeorm';
import { type Prisma, PrismaClient } from '../generated/prisma/client.js';
import { type BoundAppOptions, startBoundApp } from '../support/bound-app.js';
import { loadMikroOrm, MIKRO_ORM_MAJORS } from '../support/mikro-orm.js';
import { type Client, POOL_SIZE, savepointsOver, traced, type Transaction } from './client.js';
import { busyIn, endPool, type Server } from './servers.js';

type Boot = (metadata: ModuleMetadata) => ReturnType<typeof startBoundApp>;
/** `close` is for what the library's module does not close. */
type Open = (server: Server, boot: Boot) => Promise<Omit<Client, 'close'> & Partial<Pick<Client, 'close'>>>;

const provide = (client: unknown): ModuleMetadata => ({
  providers: [{ provide: 'DB', useFactory: () => client }],
});
const watched = (pool) => pool.on('acquire', traced);
const busyInTarn = (pool) => () => pool.numUsed() + pool.numPendingAcquires();
const afterCreate = (connection: object, done: () => void) => (traced(connection), done());

const driverPool: Open = async (server, boot) => {
  const pool = watched(server.createPool());
  await boot(provide(pool));
  const promised = server.driver === 'pg' ? pool : pool.promise();
  return {
    query: (text) => promised.query(text),
    async transaction(work) {
      const connection = await (server.driver === 'pg' ? promised.connect() : promised.getConnection());
      try {
        await connection.query('BEGIN');
        await work(savepointsOver((text) => connection.query(text)));
        await connection.query('COMMIT');
      } catch (error) {
        await connection.query('ROLLBACK');
        throw error;
      } finally {
        connection.release();
      }
    },
    busy: busyIn(pool),
    close: () => endPool(pool),
  };
};

const typeOrm =
  (hasReplica: boolean): Open =>
  async ({ typeOrm, url }, boot) => {
    const place = hasReplica ? { replication: { master: { url }, slaves: [{ url }] } } : { url };
    const { app } = await boot({
      imports: [TypeOrmModule.forRoot({ ...typeOrm, ...place, poolSize: POOL_SIZE })],
    });
    const source = app.get(DataSource);
    const { master, slaves = [], pool, poolCluster } = source.driver as any;
    const pools = poolCluster
      ? Object.values<any>(poolCluster._nodes).map((node) => node.pool)
      : [master ?? pool, ...slaves];
    pools.forEach(watched);
    const over = (manager: EntityManager): Transaction => ({
      query: (text) => manager.query(text),
      nested: (work) => manager.transaction((inner) => work(over(inner))),
    });
    return {
      async query(text) {
        const runner = source.createQueryRunner('slave');
        return runner.query(text).finally(() => runner.release());
      },
      transaction: (work) => source.transaction((manager) => work(over(manager))),
      busy: () => pools.reduce((sum, each) => sum + busyIn(each)(), 0),
    };
  };

const drizzle: Open = async (server, boot) => {
  const pool = watched(server.createPool());
  const db: any = server.drizzle(pool);
  await boot(provide(db));
  const over = (tx): Transaction => ({
    query: (text) => tx.execute(drizzleSql.raw(text)),
    nested: (work) => tx.transaction((inner) => work(over(inner))),
  });
  return {
    query: (text) => over(db).query(text),
    transaction: (work) => db.transaction((tx) => work(over(tx))),
    busy: busyIn(pool),
    close: () => endPool(pool),
  };
};

// Only Kysely's controlled transactions have savepoints.
const kysely: Open = async (server, boot) => {
  const pool = watched(server.createPool());
  const db = new Kysely<object>({ dialect: server.dialect(pool) });
  await boot(provide(db));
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
    query: (text) => kyselySql.raw(text).execute(db),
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
    busy: busyIn(pool),
    close: () => endPool(pool),
  };
};

const knexWith =
  (poolOwner: 'Knex' | 'the driver'): Open =>
  async (server, boot) => {
    const pool = poolOwner === 'the driver' && watched(server.createPool());
    const place = pool
      ? { connectionPool: pool }
      : { connection: server.url, pool: { max: POOL_SIZE, afterCreate } };
    const db = knex({ client: server.driver, ...place, log: { warn: () => undefined } });
    await boot(provide(db));
    const over = (trx: Knex): Transaction => ({
      query: (text) => trx.raw(text),
      nested: (work) => trx.transaction((inner) => work(over(inner))),
    });
    return {
      query: (text) => db.raw(text),
      transaction: (work) => db.transaction((trx) => work(over(trx))),
      busy: pool ? busyIn(pool) : busyInTarn(db.client.pool),
      close: () => (pool ? endPool(pool) : db.destroy()),
    };
  };

const prisma: Open = async ({ url }, boot) => {
  const adapter = new PrismaPg({ connectionString: url, max: POOL_SIZE });
  // Only for the test's own view of the pool.
  let pool;
  const connect = adapter.connect.bind(adapter);
  adapter.connect = async () => {
    const connected = await connect();
    pool = watched(connected.underlyingDriver());
    return connected;
  };
  const db = new PrismaClient({ adapter, transactionOptions: { timeout: 60_000, maxWait: 60_000 } });
  await boot(provide(db));
  const over = (tx: Prisma.TransactionClient): Transaction => ({
    query: (text) => tx.$executeRawUnsafe(text),
    nested: (work) => tx.$transaction((inner) => work(over(inner))),
  });
  return {
    query: (text) => over(db).query(text),
    transaction: (work) => db.$transaction((tx) => work(over(tx))),
    busy: () => busyIn(pool)(),
    close: () => db.$disconnect(),
  };
};

const sequelize: Open = async ({ url }, boot) => {
  const hooks = { afterConnect: (connection: unknown) => traced(connection as object) };
  const { app } = await boot({
    imports: [SequelizeModule.forRoot({ uri: url, logging: false, pool: { max: POOL_SIZE }, hooks })],
  });
  const db = app.get(Sequelize);
  const { pool } = db.connectionManager as any;
  const over = (transaction: SequelizeTransaction): Transaction => ({
    query: (text) => db.query(text, { transaction }),
    nested: (work) => db.transaction({ transaction }, (inner) => work(over(inner))),
  });
  return {
    query: (text) => db.query(text),
    transaction: (work) => db.transaction((transaction) => work(over(transaction))),
    busy: () => pool.using + pool.waiting,
  };
};

const mikroOrm =
  (major: number): Open =>
  async (server, boot) => {
    const { MikroORM, MikroOrmModule, options } = loadMikroOrm(major, server.mikroOrm);
    const own = major === 6 ? { driverOptions: { log: { warn: () => undefined } } } : {};
    const pool = { max: POOL_SIZE, ...(major === 6 && { afterCreate }) };
    const { app } = await boot({
      imports: [MikroOrmModule.forRoot({ ...options, ...own, clientUrl: server.url, pool })],
    });
    const orm = app.get(MikroORM);
    const over = (em): Transaction => ({
      query: (text) => em.execute(text),
      nested: (work) => em.transactional((inner) => work(over(inner))),
    });
    return {
      query: (text) => orm.em.fork().execute(text),
      transaction: (work) => orm.em.fork().transactional((em) => work(over(em))),
      busy:
        major === 6
          ? busyInTarn(orm.em.getKnex().client.pool)
          : busyIn(watched(await orm.em.getConnection().getNativeClient())),
    };
  };

const ON_BOTH: Record<string, Open> = {
  TypeORM: typeOrm(false),
  'TypeORM with a replica': typeOrm(true),
  Sequelize: sequelize,
  ...Object.fromEntries(MIKRO_ORM_MAJORS.map((major) => [`MikroORM ${major}`, mikroOrm(major)])),
  Knex: knexWith('Knex'),
  "Knex on the driver's pool": knexWith('the driver'),
  Kysely: kysely,
  Drizzle: drizzle,
};

const OPENERS = {
  pg: { pg: driverPool, ...ON_BOTH, Prisma: prisma },
  mysql2: { mysql2: driverPool, ...ON_BOTH },
};

/** The libraries that work with this driver. */
export const clientsOn = (driver: Server['driver']) => Object.keys(OPENERS[driver]);

/** The grace is long, so that a busy machine closes no connection that a quiet one would keep. */
export async function openClient(name: string, server: Server, options: BoundAppOptions = {}) {
  let booted!: Awaited<ReturnType<Boot>>;
  const boot: Boot = async (metadata) =>
    (booted = await startBoundApp({ bind: { sql: { grace: '20s' } }, ...options, ...metadata }));
  const client = await OPENERS[server.driver][name](server, boot);
  return {
    ...client,
    lines: booted.lines,
    close: () => booted.app.close().then(() => client.close?.()),
  } satisfies Client & Pick<typeof booted, 'lines'>;
}

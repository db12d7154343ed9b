import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Injectable } from '@nestjs/common';
import { getDataSourceToken, TypeOrmModule } from '@nestjs/typeorm';
import { PrismaPg } from '@prisma/adapter-pg';
import { sql as drizzleSql } from 'drizzle-orm';
import { withReplicas } from 'drizzle-orm/pg-core';
import knex from 'knex';
import { Kysely, sql } from 'kysely';
import { bindClient } from 'nestjs-timebox/bind';
import { bindPool as bindMysqlPool } from 'nestjs-timebox/mysql';
import { bindPool as bindPgPool } from 'nestjs-timebox/pg';
import pgPromise from 'pg-promise';
import { Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { PrismaClient } from '../generated/prisma/client.js';
import { endPool } from '../sql/servers.js';
import { loadMikroOrm, MIKRO_ORM_MAJORS } from '../support/mikro-orm.js';
import { boot, describeOnBoth, provide, timeoutStops, wake } from './databases.js';

describeOnBoth('clients that connect late, reconnect, or are several', (db, driver) => {
  const stops = async (query) => assert.equal(await timeoutStops(db, query), true);
  const runsOn = async (query) => {
    assert.equal(await timeoutStops(db, query), false);
    await wake(db);
  };
  const poolFor = (t) => {
    const pool: any = db.server.createPool();
    t.after(() => endPool(pool));
    return pool;
  };
  const on = (pool) => (text: string) => (driver === 'pg' ? pool : pool.promise()).query(text);
  const knexFor = (t) => {
    const client = knex({ client: driver, connection: db.server.url, log: { warn: () => undefined } });
    t.after(() => client.destroy());
    return client;
  };

  it('binds two data sources of TypeORM, one initialized by hand and then again', async (t) => {
    const options = { ...db.server.typeOrm, url: db.server.url };
    const { app, lines } = await boot(t, {
      imports: [
        TypeOrmModule.forRoot(options),
        TypeOrmModule.forRoot({ ...options, name: 'reports', manualInitialization: true }),
      ],
    });
    const reports = app.get<DataSource>(getDataSourceToken('reports'));
    assert.deepEqual(lines.log, [
      'Bound to timeouts: HTTP requests, TypeORM (DataSource), TypeORM (reportsDataSource, on first use).',
    ]);

    await stops((text) => app.get(DataSource).query(text));
    await reports.initialize();
    await stops((text) => reports.query(text));
    await reports.destroy();
    await reports.initialize();
    await stops((text) => reports.query(text));
    await reports.destroy();
  });

  for (const major of MIKRO_ORM_MAJORS) {
    it(`binds MikroORM ${major} and its replica, also after a reconnect`, async (t) => {
      const { MikroORM, MikroOrmModule, options } = loadMikroOrm(major, db.server.mikroOrm);
      const clientUrl = db.server.url;
      const { app } = await boot(t, {
        imports: [MikroOrmModule.forRoot({ ...options, clientUrl, replicas: [{ clientUrl }] })],
      });
      const orm = app.get(MikroORM);
      for (const round of [1, 2]) {
        if (round === 2) await orm.reconnect();
        for (const type of ['write', 'read']) await stops((text) => orm.em.getConnection(type).execute(text));
      }
    });
  }

  it('binds Knex after it is initialized again, and a clone of it once', async (t) => {
    const client = knexFor(t);
    await boot(t, { providers: [provide(client)] });
    await client.destroy();
    client.initialize();
    await stops((text) => client.raw(text));

    const clone = bindClient(client.withUserParams({ tenant: 'a' }));
    await stops((text) => clone.raw(text));
    await clone.transaction((trx) => trx.raw("INSERT INTO notes VALUES ('once')"));
    assert.deepEqual(await db.rows('SELECT * FROM notes'), [{ body: 'once' }]);
  });

  it("binds Sequelize's replica", async (t) => {
    const { hostname: host, port, username, pathname } = new URL(db.server.url);
    const place = { host, port, username, database: pathname.slice(1) };
    const dialect = driver === 'pg' ? 'postgres' : 'mysql';
    const client = new Sequelize({ dialect, logging: false, replication: { write: place, read: [place] } });
    t.after(() => client.close());
    await boot(t, { providers: [provide(client)] });
    await stops((text) => client.query(text, { type: 'SELECT' }));
    await stops((text) => client.query(text));
  });

  it("binds the pool that Kysely makes at a derived instance's first query, and no other", async (t) => {
    const other = poolFor(t);
    let made = 0;
    const client = new Kysely({ dialect: db.server.dialect(async () => (made++, poolFor(t))) });
    await boot(t, { providers: [provide(client)] });
    assert.equal(made, 0);

    await stops((text) => sql.raw(text).execute(client.withSchema('public')));
    await runsOn(on(other));
  });

  it("leaves a pool that Kysely's first transaction uses unbound", async (t) => {
    const other = poolFor(t);
    const client = new Kysely({ dialect: db.server.dialect(poolFor(t)) });
    await boot(t, { providers: [provide(client)] });
    await client.transaction().execute(() => on(other)('SELECT 1'));
    await runsOn(on(other));
  });

  it('finds a pool that the user has bound, and leaves it bound at the close', async (t) => {
    const pool = (driver === 'pg' ? bindPgPool : bindMysqlPool)(poolFor(t));
    const client = new Kysely({ dialect: db.server.dialect(pool) });
    const { close, lines } = await boot(t, { providers: [provide(client)] });
    await sql`SELECT 1`.execute(client);
    assert.deepEqual(lines.warn, []);
    await close();
    await stops(on(pool));
  });

  it("binds Drizzle's replicas", async (t) => {
    const [primary, replica] = [poolFor(t), poolFor(t)].map((pool): any => db.server.drizzle(pool));
    await boot(t, { providers: [provide(withReplicas(primary, [replica]))] });
    for (const client of [primary, replica]) await stops((text) => client.execute(drizzleSql.raw(text)));
  });

  it('binds a pool that a service makes in onModuleInit', async (t) => {
    @Injectable()
    class Store {
      pool: unknown;
      onModuleInit() {
        this.pool = poolFor(t);
      }
    }
    const { app, lines } = await boot(t, { providers: [Store] });
    assert.deepEqual(lines.log, [`Bound to timeouts: HTTP requests, ${driver} pool (Store.pool).`]);
    await stops(on(app.get(Store).pool));
  });

  it('unbinds a client when the last application that has it closes', async (t) => {
    const [pool, client] = [poolFor(t), knexFor(t)];
    const methods = () => [
      pool.connect,
      pool.getConnection,
      pool.query,
      client.client.acquireConnection,
      client.client.releaseConnection,
    ];
    const before = methods();
    const providers = [provide(pool, 'POOL'), provide(client)];
    const [first, second] = [await boot(t, { providers }), await boot(t, { providers })];

    await second.close();
    await stops(on(pool));
    await stops((text) => client.raw(text));

    const trx = await client.transaction();
    await first.close();
    await trx.commit();
    await runsOn(on(pool));
    await runsOn((text) => client.raw(text));
    assert.deepEqual(methods(), before);
  });

  it('binds a client that is no provider with bindClient, for good', async (t) => {
    const source = new DataSource({ ...db.server.typeOrm, url: db.server.url });
    assert.equal(bindClient(source), source);
    const { obtainMasterConnection } = source.driver;
    bindClient(source, { grace: '10s' });
    assert.equal(source.driver.obtainMasterConnection, obtainMasterConnection);
    await source.initialize();
    t.after(() => source.destroy());

    await (await boot(t, { providers: [provide(source)] })).close();
    await stops((text) => source.query(text));
  });

  if (driver !== 'pg') return;

  it('binds a Prisma client that has connected before the boot, is extended, and reconnects', async (t) => {
    const base = new PrismaClient({ adapter: new PrismaPg({ connectionString: db.server.url }) });
    t.after(() => base.$disconnect());
    await base.$queryRaw`SELECT 1`;
    const client = base.$extends({}).$extends({});
    await boot(t, { providers: [provide(client)] });

    await stops((text) => client.$executeRawUnsafe(text));
    await base.$disconnect();
    await stops((text) => client.$executeRawUnsafe(text));
  });

  it("binds pg-promise in a service's field", async (t) => {
    const client = pgPromise()(db.server.url);
    t.after(() => client.$pool.end());
    await boot(t, { providers: [provide({ client })] });
    await stops((text) => client.any(text));
  });

  it('binds a service that extends PrismaClient', async (t) => {
    @Injectable()
    class PrismaService extends PrismaClient {
      constructor() {
        super({ adapter: new PrismaPg({ connectionString: db.server.url }) });
      }
    }
    const { app, lines } = await boot(t, { providers: [PrismaService] });
    t.after(() => app.get(PrismaService).$disconnect());
    assert.deepEqual(lines.log, ['Bound to timeouts: HTTP requests, Prisma (PrismaService, on first use).']);
    await stops((text) => app.get(PrismaService).$executeRawUnsafe(text));
  });
});

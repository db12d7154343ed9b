// Ways in which a library would turn one caller's timeout into harm.
import assert from 'node:assert/strict';
import { connect, Socket } from 'node:net';
import { it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import knex from 'knex';
import mysql from 'mysql2/promise';
import { remainingTime, TimeoutError, withTimeout } from 'nestjs-timebox';
import { Model } from 'objection';
import { Sequelize } from 'sequelize';
import { until } from '../sql/mariadb.js';
import { abortable } from '../support/abortable.js';
import { loadMikroOrm, MIKRO_ORM_MAJORS } from '../support/mikro-orm.js';
import { openPrisma } from '../support/prisma.js';
import { boot, describeOnBoth, provide, timeoutStops } from './databases.js';

describeOnBoth('a bound library', (db, driver) => {
  it("runs Sequelize's afterCommit hooks after a commit, and not after a refused one", async (t) => {
    const client = new Sequelize(db.server.url, { logging: false });
    t.after(() => client.close());
    t.mock.method(console, 'warn', () => undefined);
    await boot(t, { providers: [provide(client)] });
    const sent: string[] = [];
    let running!: Promise<unknown>;
    const note = (body: string, isLate: boolean) => () =>
      (running = client.transaction(async (transaction) => {
        transaction.afterCommit(() => void sent.push(body));
        await client.query(`INSERT INTO notes VALUES ('${body}')`, { transaction });
        if (isLate) await delay(remainingTime() + 10);
      }));

    await withTimeout('1m', note('in time', false));
    await assert.rejects(withTimeout(200, note('late', true)), TimeoutError);
    await assert.rejects(running);

    assert.deepEqual(sent, ['in time']);
    assert.deepEqual(await db.rows('SELECT * FROM notes'), [{ body: 'in time' }]);
  });

  it('reports no leak for a query that outlives its method, but does for a transaction that stays idle', async (t) => {
    const client = new Sequelize(db.server.url, { logging: false });
    t.after(() => client.close());
    const { lines } = await boot(t, { providers: [provide(client)], bind: { sql: { grace: 50 } } });
    let query!: Promise<unknown>;
    await withTimeout('1m', async () => {
      query = client.query(db.server.sleep(0.3));
      await Promise.race([query, until(async () => (await db.sleepers()).length > 0)]);
    });
    await query;
    assert.deepEqual(lines.warn, []);

    const transaction = await withTimeout('1m', () => client.transaction());
    await until(() => lines.warn.length > 0);
    await transaction.rollback();
    assert.match(lines.warn[0], /ended without releasing/);
  });

  it("frees the place of a connection that Knex's own timeout has given up on", async (t) => {
    const client = knex({
      client: driver,
      connection: db.server.url,
      pool: { min: 0, max: 1 },
      log: { warn() {} },
    });
    t.after(() => client.destroy());
    await boot(t, { providers: [provide(client)], bind: { sql: { grace: '1m' } } });
    await client.raw('SELECT 1');

    await withTimeout('10s', async () => {
      await assert.rejects(client.raw(db.server.sleep(30)).timeout(50), { name: 'KnexTimeoutError' });
      await client.raw('SELECT 1');
    });
  });

  for (const major of MIKRO_ORM_MAJORS) {
    it(`writes no half of a flush that a timeout cut, and gives the timeout's own error: MikroORM ${major}`, async (t) => {
      const { MikroORM, MikroOrmModule, EntitySchema, options } = loadMikroOrm(major, db.server.mikroOrm);
      const properties = { id: { type: 'number', primary: true }, state: { type: 'string' } };
      const entities = ['Account', 'Stock'].map(
        (name) => new EntitySchema({ name, properties: structuredClone(properties) }),
      );
      await db.rows('DROP TABLE IF EXISTS account, stock');
      for (const table of ['account', 'stock']) {
        await db.rows(`CREATE TABLE ${table} (id int PRIMARY KEY, state text)`);
        await db.rows(`INSERT INTO ${table} VALUES (1, 'old')`);
      }
      const { app } = await boot(t, {
        imports: [MikroOrmModule.forRoot({ ...options, entities, clientUrl: db.server.url })],
      });
      const em = app.get(MikroORM).em.fork();
      const change = async () => {
        for (const entity of entities) (await em.findOneOrFail(entity, 1)).state = 'secret';
      };
      const states = async () =>
        Object.values((await db.rows('SELECT account.state AS a, stock.state AS b FROM account, stock'))[0]);
      await change();
      await db.rows('BEGIN');
      await db.rows('SELECT * FROM stock FOR UPDATE');

      let flush!: Promise<unknown>;
      const timeout = await withTimeout(300, () => (flush = em.flush())).catch((error) => error);
      assert.equal(await flush.catch((error) => error), timeout);
      assert.doesNotMatch(timeout.message, /secret/);
      await db.rows('ROLLBACK');
      await assert.rejects(em.flush(), /call em\.clear\(\)/);
      assert.deepEqual(await states(), ['old', 'old']);

      em.clear();
      await change();
      await em.flush();
      assert.deepEqual(await states(), ['secret', 'secret']);
    });
  }

  it("fails nobody else with the timeout of the caller for whom Objection reads a table's columns", async (t) => {
    const client = knex({ client: driver, connection: db.server.url, pool: { min: 0, max: 1 } });
    t.after(() => client.destroy());
    await boot(t, { providers: [provide(client)] });
    const Note = class extends Model {
      static tableName = 'notes';
    }.bindKnex(client);
    const holder = await client.transaction();

    const [hurried, patient] = [20, 60_000].map((limit) =>
      withTimeout(limit, () => Note.fetchTableMetadata()),
    );
    await assert.rejects(hurried, TimeoutError);
    await holder.commit();
    assert.deepEqual((await patient).columns, ['body']);
  });

  if (driver === 'mysql2') {
    it('ends a pool without an error while a kill gets no answer', async (t) => {
      const { port } = new URL(db.server.url);
      let sockets = 0;
      // Only the first socket leads to the server.
      const stream = () => (sockets++ === 0 ? connect(Number(port), '127.0.0.1') : new Socket());
      const pool = mysql.createPool({ uri: db.server.url, connectionLimit: 1, stream });
      await boot(t, { providers: [provide(pool)], bind: { sql: { grace: 100 } } });
      const { abort, result } = abortable(() => pool.query(db.server.sleep(30)));
      await until(async () => (await db.sleepers()).length > 0);
      abort();
      await Promise.all([assert.rejects(result), pool.end()]);
    });

    it("keeps a cluster's node when waits for it time out", async (t) => {
      const cluster = mysql.createPoolCluster({ removeNodeErrorCount: 1 });
      t.after(() => cluster.end());
      cluster.add('MASTER', { uri: db.server.url, connectionLimit: 1 });
      const primary = cluster.of('MASTER');
      await boot(t, { providers: [provide(cluster)] });

      const held = await cluster.getConnection('MASTER');
      let wait!: Promise<unknown>;
      await assert.rejects(
        withTimeout(20, () => (wait = primary.query('SELECT 1'))),
        TimeoutError,
      );
      await assert.rejects(wait);
      held.release();

      assert.equal(await timeoutStops(db, (text) => primary.query(text)), true);
      await primary.query('SELECT 1');
    });

    it('lets a cluster move on from a node that is down', async (t) => {
      const cluster = mysql.createPoolCluster({ removeNodeErrorCount: 1, defaultSelector: 'ORDER' });
      t.after(() => cluster.end());
      cluster.add('A', { uri: db.server.url.replace(/test$/, 'missing') });
      cluster.add('B', { uri: db.server.url, connectionLimit: 1 });
      await boot(t, { providers: [provide(cluster)] });

      assert.equal(await timeoutStops(db, (text) => cluster.of('*').query(text)), true);
      await cluster.of('*').query('SELECT 1');
    });
    return;
  }

  it("fails nobody else with the timeout of the first caller in Prisma's batch", async (t) => {
    const prisma = await openPrisma(db.server.url);
    t.after(() => prisma.$disconnect());
    await boot(t, { providers: [provide(prisma)] });
    await prisma.user.create({ data: { id: 1, email: 'a' } });
    await prisma.post.create({ data: { id: 1, title: 'b', authorId: 1 } });
    const where = { id: 1 };
    await db.rows('BEGIN; LOCK "User", "Post"');

    let alone!: Promise<unknown>;
    const hurried = withTimeout(100, async () => prisma.user.findUnique({ where }));
    const merged = withTimeout('1m', async () => prisma.user.findUnique({ where }));
    const beside = withTimeout('1m', async () => prisma.post.findUnique({ where }));
    const byEmail = withTimeout(
      100,
      () => (alone = (async () => prisma.user.findUnique({ where: { email: 'a' } }))()),
    );
    await Promise.all([hurried, byEmail].map((call) => assert.rejects(call, TimeoutError)));
    await assert.rejects(alone);
    await db.rows('COMMIT');

    assert.deepEqual([(await merged)?.email, (await beside)?.title], ['a', 'b']);
  });
});

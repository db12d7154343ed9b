import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { describe, it } from 'node:test';
import knex from 'knex';
import type { PoolConnection as CallbackConnection } from 'mysql2';
import type { Pool, PoolConnection } from 'mysql2/promise';
import { sleep, withTimeout } from 'nestjs-timebox';
import { bindClient } from 'nestjs-timebox/bind';
import { bindPool } from 'nestjs-timebox/mysql';
import { SLEEP, until, useMariaDb, valueOf } from '../sql/mariadb.js';
import { abortable } from '../support/abortable.js';
import { describeWith } from '../support/describe-with.js';
import { importBuilt } from './built.js';
import { describeKnexStreams } from './knex-streams.js';
import { MYSQL2_VERSIONS, poolsOf, withConnection } from './mysql2-versions.js';
import { abortWhen, assertAborted, failure, MAY_HANG } from './outcomes.js';
import { warningsOf } from './warnings.js';

const { MysqlSession } = await importBuilt('mysql/src/internal.js');

const INSERT = "insert into notes values ('a')";
const SLOW_INSERT = 'insert into notes select sleep(30)';

const idOf = (db: Pool | PoolConnection) => valueOf(db, 'select connection_id()');

describeWith('mariadbd', 'mariadb-install-db')('a bound pool', () => {
  const db = useMariaDb();
  const untilAwake = () => until(async () => (await db.sleeping()) === 0);

  const knexBench = {
    rows: (count) => `select seq from seq_1_to_${count}`,
    sleep: SLEEP,
    id: 'connection_id() as id',
    sleeping: db.sleeping,
    notes: () => db.count('notes'),
  };

  for (const { title, driver } of MYSQL2_VERSIONS) {
    const open = poolsOf(driver, db);

    describe(`of ${title}`, () => {
      const forms: Record<string, (pool: Pool) => Promise<unknown>> = {
        query: (pool) => pool.query(SLOW_INSERT),
        execute: (pool) => withConnection(pool, (connection) => connection.execute(SLOW_INSERT)),
        'a callback': ({ pool }) => new Promise((_, reject) => pool.query(SLOW_INSERT, reject)),
        events: ({ pool }) => once(pool.query(SLOW_INSERT), 'end'),
      };
      for (const [name, run] of Object.entries(forms)) {
        it(`kills an INSERT by ${name}, and keeps the connection`, MAY_HANG, async () => {
          const pool = open();
          const id = await idOf(pool);
          assertAborted(await abortWhen(db.sleeping, () => run(pool)));
          await untilAwake();
          assert.equal(await idOf(pool), id);
          assert.equal(await db.count('notes'), 0);
        });
      }

      it('kills the query of a plain connection that has a lease', MAY_HANG, async () => {
        const connection = driver.createConnection(db.server.config);
        db.atEnd(() => connection.destroy());
        await once(connection, 'connect');
        const heard: string[] = [];
        const home = { giveBack: () => heard.push('given back'), discard: () => heard.push('discarded') };
        const { lease } = new MysqlSession(connection, home, 20_000, undefined);
        assertAborted(await abortWhen(db.sleeping, () => connection.promise().query(SLEEP)));
        lease.release();
        await untilAwake();
        await until(() => heard.length > 0);
        assert.deepEqual(heard, ['given back']);
      });

      it('ends a wait for a connection, and sends nothing', MAY_HANG, async () => {
        const pool = open({ queueLimit: 1 });
        let next!: Promise<unknown>;
        await withConnection(pool, async () => {
          assertAborted(
            await abortWhen(
              () => true,
              () => pool.query(INSERT),
            ),
          );
          next = idOf(pool);
        });
        await next;
        assert.equal(await db.count('notes'), 0);
      });

      it('rolls back an aborted transaction, and commits the next', MAY_HANG, async () => {
        const pool = open();
        const transact = (text: string) =>
          withConnection(pool, async (connection) => {
            await connection.beginTransaction();
            await connection.execute(INSERT);
            await connection.query(text);
            await connection.commit();
          });
        assertAborted(await abortWhen(db.sleeping, () => transact(SLEEP)));
        await withTimeout('1m', () => transact('select 1'));
        assert.equal(await db.count('notes'), 1);
      });

      it('streams all rows in a scope', MAY_HANG, async () => {
        const { pool } = open();
        const count = async () => {
          let rows = 0;
          const stream = pool.query('select seq from seq_1_to_500').stream({ highWaterMark: 2 });
          await once(
            stream.on('data', () => rows++),
            'end',
          );
          return rows;
        };
        assert.equal(await withTimeout('1m', count), 500);
      });

      it('kills a stream that its reader holds up, and keeps the connection', MAY_HANG, async () => {
        const pool = open();
        const id = await idOf(pool);
        let isFull = (): boolean => false;
        const read = () => {
          const stream = pool.pool.query('select seq from seq_1_to_100000000').stream({ highWaterMark: 2 });
          isFull = () => stream.readableLength >= 2;
          return new Promise((_, reject) => stream.on('error', reject));
        };
        assertAborted(await abortWhen(() => isFull(), read));
        assert.equal(await idOf(pool), id);
      });

      /** Runs `statements`, and is then aborted in a query or between queries. */
      async function abortAfter(pool: Pool, statements: string[], where: string) {
        let isReady = false;
        const work = () =>
          withConnection(pool, async (connection) => {
            for (const text of statements) await connection.query(text);
            isReady = true;
            await (where === 'in a query' ? connection.query(SLEEP) : sleep('1m'));
          });
        assertAborted(await abortWhen(where === 'in a query' ? db.sleeping : () => isReady, work));
      }

      function withoutAutocommit() {
        const pool = open();
        pool.pool.on('connection', (connection) => connection.query('set autocommit = 0'));
        return pool;
      }

      for (const where of ['in a query', 'between queries']) {
        it(`passes on no setting after an abort ${where}`, MAY_HANG, async () => {
          const pool = open();
          await abortAfter(pool, ["set local time_zone = '+03:00'"], where);
          assert.notEqual(await valueOf(pool, 'select @@time_zone'), '+03:00');
        });

        it(`passes on no transaction of a multi-statement after an abort ${where}`, MAY_HANG, async () => {
          const pool = open({ multipleStatements: true });
          await abortAfter(pool, [`begin; ${INSERT}`], where);
          assert.equal(await valueOf(pool, 'select @@in_transaction'), 0);
        });

        it(`passes on no transaction of a FOR UPDATE after an abort ${where}`, MAY_HANG, async () => {
          const pool = withoutAutocommit();
          await abortAfter(pool, ['select * from notes for update'], where);
          assert.equal(await valueOf(pool, 'select @@in_transaction'), 0);
        });
      }

      it('passes on no transaction that the killed statement has opened', MAY_HANG, async () => {
        await db.ask(INSERT);
        const pool = withoutAutocommit();
        await abortWhen(db.sleeping, () => pool.query('select sleep(30) from notes for update'));
        assert.equal(await valueOf(pool, 'select @@in_transaction'), 0);
      });

      it('passes on no transaction of a multi-statement that a scope leaves open', MAY_HANG, async () => {
        const pool = open({ multipleStatements: true });
        await withTimeout('1m', () => pool.query(`begin; ${INSERT}; select 1`));
        assert.equal(await valueOf(pool, 'select @@in_transaction'), 0);
      });

      it('keeps the connection of a read without autocommit, until an abort', MAY_HANG, async () => {
        const pool = withoutAutocommit();
        const id = await idOf(pool);
        await withTimeout('1m', () => pool.query('select * from notes'));
        assert.equal(await idOf(pool), id);
      });

      it("takes the pool's releaseConnection for a release", MAY_HANG, async (t) => {
        const warnings = warningsOf(t);
        const pool = open({}, { reclaim: true });
        const id = await idOf(pool);
        const method = withTimeout('1m', async () => {
          const taken = await new Promise<CallbackConnection>((resolve) =>
            pool.pool.getConnection((_error, given) => resolve(given)),
          );
          pool.pool.releaseConnection(taken);
        });
        const next = valueOf(pool, 'select sleep(0.1)');
        await method;
        assert.equal(await next, 0);
        assert.equal(await idOf(pool), id);
        assert.deepEqual(warnings, []);
      });

      it("leaves the caller's frames in the stack of an SQL error", MAY_HANG, async () => {
        const pool = open();
        async function findOrders(source: Pool | PoolConnection) {
          await source.query('select * from nowhere');
        }
        for (const run of [() => findOrders(pool), () => withConnection(pool, findOrders)])
          assert.match(((await failure(withTimeout('1m', run))) as Error).stack!, /findOrders/);
      });

      it('warns once of a socket as its stream, and closes that on abort', MAY_HANG, async (t) => {
        const warnings = warningsOf(t);
        const stream = connect(db.server.config.port, '127.0.0.1');
        const pool = bindPool(open({ stream }));
        assert.equal(warnings.length, 1);
        assert.match(warnings[0], /MySQL pool may run on .* give `stream` a function/);
        const { result, abort } = abortable(() => pool.query(SLEEP));
        await until(db.sleeping);
        abort();
        assertAborted(await failure(result));
        await until(() => stream.destroyed);
      });

      it('kills through a function as its stream, with no warning', MAY_HANG, async (t) => {
        const warnings = warningsOf(t);
        const pool = open({ stream: () => connect(db.server.config.port, '127.0.0.1') });
        await abortWhen(db.sleeping, () => pool.query(SLEEP));
        await untilAwake();
        assert.deepEqual(warnings, []);
      });

      describeKnexStreams({ ...knexBench, open: () => knex({ client: 'mysql2', connectionPool: open() }) });
    });
  }

  describe("that is Knex's own", () => {
    describeKnexStreams({
      ...knexBench,
      open() {
        const config = {
          client: 'mysql2',
          connection: db.server.config,
          pool: { min: 0, max: 1 },
          log: { warn() {} },
        };
        const own = bindClient(knex(config), { grace: '20s' });
        db.atEnd(() => own.destroy());
        return own;
      },
    });
  });
});

import 'reflect-metadata';
import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import mysqlWithCallbacks from 'mysql2';
import mysql, { type Pool, type PoolConnection } from 'mysql2/promise';
import {
  currentSignal,
  TimeboxConfigError,
  TimeboxModule,
  Timeout,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import { bindPool } from 'nestjs-timebox/mysql';
import pg from 'pg';
import { register } from 'prom-client';
import { DataSource } from 'typeorm';
import type { MysqlDriver } from 'typeorm/driver/mysql/MysqlDriver.js';
import { describeWith } from '../support/describe-with.js';
import { SLEEP, until, useMariaDb, valueOf } from './mariadb.js';

const INSERT = "insert into notes values ('a')";

const failure = (promise: Promise<unknown>) =>
  promise.then(
    () => 'no failure',
    (error: unknown) => error,
  );

/** Runs `fn` until its limit has passed and it has really ended. Gives what `fn` itself ended with. */
async function timeOut(limit: number, fn: () => Promise<unknown>) {
  let inner!: Promise<unknown>;
  await assert.rejects(
    withTimeout(limit, () => (inner = fn())),
    TimeoutError,
  );
  return failure(inner);
}

async function withConnection<T>(pool: Pool, fn: (connection: PoolConnection) => Promise<T>) {
  const connection = await pool.getConnection();
  try {
    return await fn(connection);
  } finally {
    connection.release();
  }
}

const idOf = (db: Pool | PoolConnection) => valueOf(db, 'select connection_id()');

describeWith('mariadbd', 'mariadb-install-db')('a bound mysql2 pool', () => {
  const db = useMariaDb();

  /** Sees `fn` sleep on the server, and leave the process list. */
  async function expectKilled(fn: () => Promise<unknown>) {
    const outcome = timeOut(500, fn);
    await until(db.sleeping);
    await until(async () => (await db.sleeping()) === 0);
    return outcome;
  }

  describe('kills a timed-out query with the pool full, and keeps the connection', () => {
    const forms: Record<string, (pool: Pool) => Promise<unknown>> = {
      query: (pool) => pool.query(SLEEP),
      execute: (pool) => pool.execute('select sleep(?)', [30]),
      "a connection's query": (pool) =>
        withConnection(pool, (connection) => connection.query({ sql: SLEEP })),
      "a connection's execute": (pool) => withConnection(pool, (connection) => connection.execute(SLEEP)),
      'a callback': ({ pool }) =>
        new Promise((resolve, reject) => pool.query(SLEEP, (error) => (error ? reject(error) : resolve(0)))),
      events: ({ pool }) => once(pool.query(SLEEP), 'end'),
      'a stream': ({ pool }) => pool.query(SLEEP).stream().toArray(),
    };
    for (const [name, run] of Object.entries(forms)) {
      it(name, async () => {
        const pool = db.pool();
        const id = await idOf(pool);
        assert.ok((await expectKilled(() => run(pool))) instanceof TimeoutError);
        assert.equal(await valueOf(pool, 'select sleep(0.05)'), 0);
        assert.equal(await idOf(pool), id);
      });
    }

    it('over a Unix socket', async () => {
      const pool = db.pool({ socketPath: db.server.socketPath });
      assert.ok((await expectKilled(() => pool.query(SLEEP))) instanceof TimeoutError);
    });

    it('on a callback pool', async () => {
      const pool = bindPool(mysqlWithCallbacks.createPool(db.server.config)).promise();
      db.atEnd(() => pool.end());
      assert.ok((await expectKilled(() => pool.query(SLEEP))) instanceof TimeoutError);
    });
  });

  it('kills and rolls back a TypeORM transaction, and commits the next', async () => {
    const { user: username, ...config } = db.server.config;
    const source = await new DataSource({
      type: 'mariadb',
      driver: mysqlWithCallbacks,
      username,
      ...config,
      poolSize: 1,
    }).initialize();
    db.atEnd(() => source.destroy());
    bindPool((source.driver as MysqlDriver).pool);
    const transact = (...statements: string[]) =>
      source.transaction(async (manager) => {
        for (const text of statements) await manager.query(text);
      });
    assert.ok((await expectKilled(() => transact(INSERT, SLEEP))) instanceof Error);
    await transact(INSERT);
    assert.equal(await db.count('notes'), 1);
  });

  it('lets a transaction that catches a timeout commit its other statements', async () => {
    await withConnection(db.pool(), async (connection) => {
      await connection.beginTransaction();
      await connection.query(INSERT);
      await timeOut(100, () => connection.query(SLEEP));
      await connection.query(INSERT);
      await connection.commit();
    });
    assert.equal(await db.count('notes'), 2);
  });

  it('holds the next statement until a late kill has arrived', async () => {
    const proxy = await db.proxy();
    const pool = db.pool({ port: proxy.port }, { grace: '20s' });
    await withConnection(pool, async (connection) => {
      proxy.hold.kills = true;
      await timeOut(100, () => connection.query('select sleep(0.3)'));
      const next = valueOf(connection, 'select sleep(0.6)');
      await until(() => proxy.kills > 0);
      await delay(400);
      proxy.resume();
      assert.equal(await next, 0);
    });
  });

  it('repeats a kill that overtook its query', async () => {
    const proxy = await db.proxy();
    const pool = db.pool({ port: proxy.port }, { grace: '20s' });
    const id = await idOf(pool);
    proxy.hold.sleeps = true;
    await timeOut(100, () => pool.query(SLEEP));
    await until(() => proxy.kills >= 2);
    proxy.resume();
    assert.equal(await idOf(pool), id);
    assert.equal(await db.sleeping(), 0);
  });

  it('closes the socket when the kill is not confirmed, and frees its place', async () => {
    const proxy = await db.proxy();
    const pool = db.pool({ port: proxy.port }, { grace: 100 });
    const id = await idOf(pool);
    proxy.hold.kills = true;
    await timeOut(100, () => pool.query(SLEEP));
    assert.notEqual(await idOf(pool), id);
  });

  it('drops a queued query, and leaves the one ahead of it running', async () => {
    await withConnection(db.pool(), async (connection) => {
      const ahead = valueOf(connection, 'select sleep(0.4)');
      assert.ok((await timeOut(50, () => connection.execute(INSERT))) instanceof TimeoutError);
      assert.equal(await ahead, 0);
      assert.equal(await valueOf(connection, 'select count(*) from notes'), 0);
    });
  });

  it('ends a wait for a connection, and frees its place in the queue', async () => {
    const pool = db.pool({ queueLimit: 1 });
    let next!: Promise<unknown>;
    await withConnection(pool, async () => {
      assert.ok((await timeOut(50, () => pool.query(INSERT))) instanceof TimeoutError);
      next = idOf(pool);
    });
    await next;
    assert.equal(await db.count('notes'), 0);
  });

  it('refuses all but ROLLBACK in an aborted scope, and passes on no lock', async () => {
    const outcomes: unknown[] = [];
    await timeOut(500, () =>
      withConnection(db.pool(), async (connection) => {
        for (const text of ["select get_lock('a', 0)", 'begin', INSERT]) await connection.query(text);
        await until(() => currentSignal().aborted);
        outcomes.push(
          await failure(connection.commit()),
          await failure(connection.query("do release_lock('a')")),
        );
        await connection.rollback();
      }),
    );
    assert.deepEqual(
      outcomes.map((outcome) => outcome instanceof TimeoutError),
      [true, true],
    );
    assert.equal(await db.count('notes'), 0);
    await until(() => db.ask("select is_free_lock('a')"));
  });

  it('keeps a connection whose transaction has ended', async () => {
    const pool = db.pool();
    const id = await idOf(pool);
    for (const end of ['commit', 'rollback']) {
      await withTimeout('20s', () =>
        withConnection(pool, async (connection) => {
          for (const text of ['set transaction read write', 'begin', INSERT, end])
            await connection.query(text);
        }),
      );
    }
    assert.equal(await idOf(pool), id);
  });

  for (const opening of ['begin', 'set autocommit = 0']) {
    it(`does not pass on a transaction that "${opening}" has opened`, async () => {
      const pool = db.pool();
      await withTimeout('20s', () =>
        withConnection(pool, async (connection) => {
          for (const text of [opening, INSERT]) await connection.query(text);
        }),
      );
      assert.equal(await valueOf(pool, 'select count(*) from notes'), 0);
    });
  }

  it("waits for the queries of the pool's own listener on a new connection", async () => {
    const pool = db.pool();
    pool.pool.on('connection', (connection) => {
      for (const text of ['set @a = 1', 'set @a = @a + 1']) connection.query(text);
    });
    assert.equal(await withTimeout('20s', () => valueOf(pool, 'select @a')), 2);
  });

  it('lets SET TRANSACTION and BEGIN through an abort, since Drizzle releases no connection where they fail', async () => {
    const outcome = await timeOut(100, () =>
      withConnection(db.pool(), async (connection) => {
        await until(() => currentSignal().aborted);
        for (const text of ['set transaction isolation level read committed', 'begin', 'rollback'])
          await connection.query(text);
      }),
    );
    assert.equal(outcome, 'no failure');
  });

  it('does not pass on a SET TRANSACTION that no BEGIN has followed', async () => {
    const pool = db.pool();
    await withTimeout('20s', () => pool.query('set transaction read only'));
    await pool.query(INSERT);
    assert.equal(await db.count('notes'), 1);
  });

  for (const text of ['set @a = 1 + sleep(0.3)', 'select @a := 1 + sleep(0.3)']) {
    it(`does not pass on what a timed-out "${text}" did before its kill came`, async () => {
      const proxy = await db.proxy();
      const pool = db.pool({ port: proxy.port }, { grace: '20s' });
      await idOf(pool);
      proxy.hold.kills = true;
      await timeOut(100, () => pool.query(text));
      await until(async () => (await db.sleeping()) === 0);
      proxy.resume();
      assert.equal(await valueOf(pool, 'select @a'), null);
    });
  }

  it('survives a connection that dies in a scope', async () => {
    const pool = db.pool();
    await withTimeout('20s', () =>
      withConnection(pool, async (connection) => {
        const id = await idOf(connection);
        const outcomes = Promise.all([failure(connection.query(SLEEP)), failure(connection.query(INSERT))]);
        await until(db.sleeping);
        await db.ask(`kill ${String(id)}`);
        for (const outcome of await outcomes)
          assert.ok(outcome instanceof Error && !(outcome instanceof TimeoutError));
      }),
    );
    assert.equal(await valueOf(pool, 'select count(*) from notes'), 0);
  });

  it('does not end the process for a query that nobody listens to', async () => {
    const pool = db.pool();
    await idOf(pool);
    await timeOut(200, async () => {
      pool.pool.query(SLEEP).stream().resume();
      pool.pool.query(INSERT);
      pool.pool.query(INSERT).stream().resume();
      await delay(300);
    });
    assert.equal(await valueOf(pool, 'select count(*) from notes'), 0);
  });

  it("gives mysql2's own results and errors until a limit passes", async () => {
    const exercise = async (pool: Pool) => {
      const seen: unknown[] = [];
      const note = (promise: Promise<unknown>) =>
        promise.then(
          (result) => seen.push(Array.isArray(result) ? result[0] : result),
          (error: { code: string; message: string; sql?: string }) =>
            seen.push([error.code, error.message, error.sql]),
        );
      await note(pool.query('select :a a', { a: 1 }));
      await note(pool.execute('select ? a', ['x']));
      await note(pool.execute('selec'));
      await note(pool.execute('select ?', [undefined as never]));
      await note(pool.query('select * from nowhere'));
      await note(pool.query('select 1 a; select 2 b'));
      await note(pool.pool.query('select seq from seq_1_to_200').stream({ highWaterMark: 2 }).toArray());
      await withConnection(pool, async (connection) => {
        const prepared = await connection.prepare('select ? + 1 a');
        await note(prepared.execute([1]));
        await prepared.close();
        await Promise.all([
          note(connection.ping()),
          note(connection.query('select 3 a')),
          note(connection.execute('select 4 a')),
        ]);
        await note(connection.query({ sql: 'select sleep(0.3)', timeout: 50 }));
      });
      await note(pool.query('select 5 a'));
      return seen;
    };
    const config = { multipleStatements: true, namedPlaceholders: true, connectionLimit: 1 };
    const plain = mysql.createPool({ ...db.server.config, ...config });
    db.atEnd(() => plain.end());
    assert.deepEqual(await withTimeout('20s', () => exercise(db.pool(config))), await exercise(plain));
  });

  it("calls back in the caller's async context", async () => {
    const request = new AsyncLocalStorage<string>();
    const { pool } = db.pool();
    const as = (name: string) =>
      request.run(name, () =>
        withTimeout(
          '20s',
          () => new Promise((resolve) => pool.query('select 1', () => resolve(request.getStore()))),
        ),
      );
    assert.deepEqual(await Promise.all(['a', 'b', 'c'].map(as)), ['a', 'b', 'c']);
  });

  it('opens at most 16 pool connections for a thousand timed-out reads on a pool of 8', async () => {
    const pool = db.pool({ connectionLimit: 8 }, { grace: '20s' });
    let opened = 0;
    pool.on('connection', () => opened++);
    const caller = async () => {
      for (let read = 0; read < 50; read++) await timeOut(10 + (read % 5) * 10, () => pool.query(SLEEP));
    };
    await Promise.all(Array.from({ length: 20 }, caller));
    await until(async () => (await db.sleeping()) === 0);
    const all = await Promise.all(Array.from({ length: 8 }, () => pool.getConnection()));
    for (const connection of all) connection.release();
    assert.ok(opened <= 16, `${opened} connections`);
  });

  it('counts a leak, and with reclaim rolls it back and frees its place', async () => {
    const pool = db.pool({}, { reclaim: true });
    @Injectable()
    class Orders {
      @Timeout('20s')
      async place() {
        const connection = await pool.getConnection();
        for (const text of ['begin', INSERT]) await connection.query(text);
        return connection;
      }
    }
    @Module({ imports: [TimeboxModule.forRoot({ metrics: { registry: register } })], providers: [Orders] })
    class App {}
    const app = await NestFactory.createApplicationContext(App, { logger: false });
    db.atEnd(() => app.close());

    const leaked = await app.get(Orders).place();
    assert.equal(await valueOf(pool, 'select count(*) from notes'), 0);
    await assert.rejects(leaked.commit(), /Orders.place ended without releasing a MySQL connection/);
    assert.match(
      await register.metrics(),
      /mysql_leaked_connections_total\{class="Orders",method="place"\} 1/,
    );
  });

  it('says what to pass in place of a wrong pool, and shows no password', async () => {
    const connection = await mysql.createConnection(db.server.config);
    db.atEnd(() => connection.end());
    for (const wrong of [
      connection,
      new pg.Pool(),
      mysql.createPoolCluster(),
      'mysql://root:secret@localhost',
      undefined,
    ]) {
      assert.throws(
        () => bindPool(wrong as never),
        (error: Error) =>
          error instanceof TimeboxConfigError &&
          /createPool\(\)/.test(error.message) &&
          !/secret/.test(error.message),
      );
    }
  });
});

import { Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { beforeEach, describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { sql as drizzleSql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { Kysely, PostgresDialect, sql } from 'kysely';
import { currentSignal, detach, onScopeEnd, Timeout, TimeoutError, withTimeout } from 'nestjs-timebox';
import { bindPool } from 'nestjs-timebox/pg';
import pg from 'pg';
import { DataSource } from 'typeorm';
import type { PostgresDriver } from 'typeorm/driver/postgres/PostgresDriver.js';
import { startApp, until, type TestApp } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { useDatabase } from './database.js';
import { failure, INSERT, pidOf, SLEEP, timeOut, withClient } from './queries.js';

@Injectable()
class Orders {
  @Timeout('20s')
  async place<T>(fn: () => Promise<T>) {
    return fn();
  }
}

describeWith('postgres', 'initdb')('a bound pool', () => {
  const db = useDatabase();
  let app: TestApp;
  beforeEach(async () => {
    app = await startApp({ providers: [Orders] });
  });

  /** Sees `fn` sleep on the server, and stop within 500 ms of the limit. */
  async function expectCancelled(fn: () => Promise<unknown>) {
    const limit = performance.now() + 400;
    const outcome = timeOut(400, fn);
    await until(db.sleeping);
    await until(async () => (await db.sleeping()) === 0);
    const lag = performance.now() - limit;
    if (process.env.PG_FIGURES) process.stderr.write(`${expect.getState().currentTestName}: ${lag}\n`);
    expect(lag).toBeLessThan(500);
    return outcome;
  }

  describe('cancels on the server', () => {
    it.each<[string, () => pg.PoolConfig]>([
      ['TCP', () => ({})],
      ['a Unix socket', () => ({ host: db.server.folder })],
      ['TLS', () => ({ host: 'localhost', ssl: { ca: db.server.ca } })],
      ["the user's own stream", () => ({ stream: () => new Socket() })],
      ['a pipeline', () => ({ pipeline: true })],
    ])('over %s with the pool full, and the next query is unharmed', async (_name, config) => {
      const pool = db.pool(config());
      await pidOf(pool);
      expect(await expectCancelled(() => pool.query(SLEEP))).toBeInstanceOf(TimeoutError);
      await expect(pool.query('select pg_sleep(0.05)')).resolves.toMatchObject({ rowCount: 1 });
      expect(app.logs.warn.join()).not.toContain('PostgreSQL');
    });

    it.each<[string, (pool: pg.Pool) => Promise<unknown>]>([
      ['parameters', (pool) => withClient(pool, (client) => client.query('select pg_sleep($1)', [30]))],
      ['a callback', (pool) => new Promise((_, reject) => pool.query(SLEEP, reject))],
      [
        'nested callbacks',
        (pool) =>
          new Promise((_, reject) =>
            pool.connect((_error, client, done) =>
              client?.query('select 1', () => client.query(SLEEP, (error) => (done(), reject(error)))),
            ),
          ),
      ],
      [
        'a Submittable',
        (pool) =>
          withClient(
            pool,
            (client) => new Promise((_, reject) => client.query(new pg.Query(SLEEP)).on('error', reject)),
          ),
      ],
      [
        "a release from the scope's signal",
        async (pool) => {
          const client = await pool.connect();
          currentSignal().addEventListener('abort', () => client.release(true));
          return client.query(SLEEP);
        },
      ],
    ])('a query with %s', async (_name, query) => {
      const pool = db.pool();
      expect(await expectCancelled(() => query(pool))).toBeInstanceOf(TimeoutError);
    });

    it('a query that the first request overtook', async () => {
      const proxy = await db.proxy();
      const pool = db.pool({ port: proxy.port }, { grace: '20s' });
      await pidOf(pool);
      proxy.hold.queries = true;
      await timeOut(100, () => pool.query(SLEEP));
      await until(() => proxy.cancels >= 2);
      proxy.resume();
      await until(() => pool.idleCount === 1);
      expect(await db.sleeping()).toBe(0);
    });
  });

  type Transact = (...statements: string[]) => Promise<unknown>;
  describe.each<[string, () => Promise<[pg.Pool, Transact]> | [pg.Pool, Transact]]>([
    [
      'TypeORM',
      async () => {
        const source = await new DataSource({
          type: 'postgres',
          url: db.server.url,
          driver: pg,
        }).initialize();
        db.atEnd(() => source.destroy());
        return [
          bindPool((source.driver as PostgresDriver).master as pg.Pool),
          (...statements) =>
            source.transaction(async (manager) => {
              for (const text of statements) await manager.query(text);
            }),
        ];
      },
    ],
    [
      'Kysely',
      () => {
        const pool = db.pool();
        const kysely = new Kysely({ dialect: new PostgresDialect({ pool }) });
        return [
          pool,
          (...statements) =>
            kysely.transaction().execute(async (tx) => {
              for (const text of statements) await sql.raw(text).execute(tx);
            }),
        ];
      },
    ],
    [
      'Drizzle',
      () => {
        const pool = db.pool();
        return [
          pool,
          (...statements) =>
            drizzle(pool).transaction(async (tx) => {
              for (const text of statements) await tx.execute(drizzleSql.raw(text));
            }),
        ];
      },
    ],
  ])('under %s', (_name, open) => {
    it('cancels and rolls back a transaction, and commits the next', async () => {
      const [pool, transact] = await open();
      await transact('select 1');
      await expectCancelled(() => transact(INSERT, SLEEP));
      await until(() => pool.totalCount === pool.idleCount);
      expect(await db.inTransaction()).toBe(0);
      await withTimeout('20s', () => transact(INSERT));
      expect(await db.count('notes')).toBe(1);
      expect(app.logs.warn.join()).not.toContain('PostgreSQL');
    });
  });

  it('gets the client back from Drizzle when the limit passes during BEGIN', async () => {
    const proxy = await db.proxy();
    const pool = db.pool({ port: proxy.port });
    await pidOf(pool);
    proxy.hold.queries = true;
    await timeOut(100, () => {
      currentSignal().addEventListener('abort', () => proxy.resume());
      return drizzle(pool).transaction((tx) => tx.execute(drizzleSql.raw(INSERT)));
    });
    await until(() => pool.totalCount === 0);
    expect(await db.count('notes')).toBe(0);
  });

  it('is whole after 1,000 mixed queries, and has cancelled no fast one', async () => {
    const pool = db.pool({ max: 5 });
    const tally = { fast: 0, timedOut: 0, raced: 0 };
    let next = 0;
    const caller = async () => {
      for (let n = next++; n < 1000; n = next++) {
        if (n % 10 === 0) {
          await timeOut(30, () => pool.query(SLEEP));
          tally.timedOut++;
          continue;
        }
        await withClient(pool, async (client) => {
          if (n % 10 === 1) {
            // It ends about when its limit does, so its cancel request is often late for it.
            const query = withTimeout(5, () => client.query('select pg_sleep($1)', [(n % 7) / 1000]));
            await query.catch((error: unknown) => expect(error).toBeInstanceOf(TimeoutError));
            tally.raced++;
          }
          const fast = () => client.query('select $1::int n, pg_sleep(0.003)', [n]);
          expect((await (n % 3 ? withTimeout('20s', fast) : fast())).rows).toMatchObject([{ n }]);
          tally.fast++;
        });
      }
    };
    await Promise.all(Array.from({ length: 6 }, caller));

    expect(tally).toEqual({ fast: 900, timedOut: 100, raced: 100 });
    await until(() => pool.idleCount === pool.totalCount);
    expect([await db.sleeping(), await db.inTransaction(), pool.waitingCount]).toEqual([0, 0, 0]);
    const clients = await Promise.all(Array.from({ length: 5 }, () => pool.connect()));
    expect(new Set(await Promise.all(clients.map(pidOf))).size).toBe(5);
    for (const client of clients) client.release();
  }, 90_000);

  it("holds an outer scope's next query until a late cancel request has been processed", async () => {
    const proxy = await db.proxy();
    const pool = db.pool({ port: proxy.port }, { grace: '20s' });
    proxy.hold.cancels = true;
    await withTimeout('20s', () =>
      withClient(pool, async (client) => {
        await timeOut(50, () => client.query('select pg_sleep(0.1)'));
        const following = client.query('select pg_sleep(0.5)');
        await delay(250);
        proxy.resume();
        await expect(following).resolves.toMatchObject({ rowCount: 1 });
      }),
    );
    expect(proxy.cancels).toBe(1);
  });

  it('drops a queued query, and leaves the one ahead of it running', async () => {
    await withClient(db.pool(), async (client) => {
      const ahead = client.query('select pg_sleep(0.4)');
      expect(await timeOut(20, () => client.query(INSERT))).toBeInstanceOf(TimeoutError);
      await Promise.all([ahead, client.query('select 1')]);
    });
    expect(await db.count('notes')).toBe(0);
  });

  it('keeps the order of queries from several scopes, and their own errors', async () => {
    await withClient(db.pool(), async (client) => {
      const insert = (body: number) => client.query('insert into notes values ($1)', [body]);
      const scoped = (body: number) => withTimeout('20s', () => insert(body));
      const wrong = () => failure(withTimeout('20s', () => client.query('select 1/0')));
      const [, , error] = await Promise.all([insert(1), scoped(2), wrong(), insert(3), scoped(4)]);
      expect(error).toMatchObject({ code: '22012' });
      const { rows } = await client.query("select string_agg(body, '') bodies from notes");
      expect(rows).toEqual([{ bodies: '1234' }]);
    });
  });

  it.each([0, 20_000])('ends waits, and keeps none (connectionTimeoutMillis %d)', async (limit) => {
    const pool = db.pool({ connectionTimeoutMillis: limit });
    await withClient(pool, async () => {
      const waits = Array.from({ length: 50 }, () => timeOut(20, () => pool.connect()));
      expect(pool.waitingCount).toBe(50);
      for (const error of await Promise.all(waits)) expect(error).toBeInstanceOf(TimeoutError);
      expect(pool.waitingCount).toBe(0);
    });
    expect(pool.idleCount).toBe(1);
  });

  it('does not bind an unscoped waiter to the scope that released the client', async () => {
    const pool = db.pool();
    await pidOf(pool);
    let unscoped!: Promise<unknown>;
    await timeOut(200, async () => {
      await withClient(pool, () => {
        unscoped = detach(() => pool.query('select pg_sleep(0.4)'));
        return Promise.resolve();
      });
      await unscoped;
    });
    await expect(unscoped).resolves.toMatchObject({ rowCount: 1 });
  });

  it('refuses all but ROLLBACK in an aborted scope, and passes on no lock', async () => {
    const pool = db.pool({ max: 2 });
    await pidOf(pool);
    const outcomes: unknown[] = [];
    await timeOut(300, () =>
      withClient(pool, async (client) => {
        await client.query(`select pg_advisory_lock(1); begin; ${INSERT}`);
        await until(() => currentSignal().aborted);
        outcomes.push(await failure(pool.query(INSERT)));
        for (const text of ['commit', `rollback; ${INSERT}`, 'select pg_advisory_unlock(1)', 'ROLLBACK;'])
          outcomes.push(await failure(client.query(text)));
      }),
    );
    expect(outcomes).toEqual([...Array<unknown>(4).fill(expect.any(TimeoutError)), 'no failure']);
    expect(await db.count('notes')).toBe(0);
    await until(async () => (await db.count("pg_locks where locktype = 'advisory'")) === 0);
  });

  it.each([
    ['open', 'begin', false],
    ['failed', 'begin; select 1/0', false],
    ['finished', 'begin; commit', true],
  ])('reuses a connection only outside a transaction: %s', async (_name, text, isReused) => {
    const pool = db.pool();
    const before = await pidOf(pool);
    // The release comes before the answer.
    await withTimeout('20s', () =>
      withClient(pool, (client) => Promise.resolve(void failure(client.query(text)))),
    );
    expect((await pidOf(pool)) === before).toBe(isReused);
    await until(async () => (await db.inTransaction()) === 0);
  });

  it('survives a connection that dies in a scope', async () => {
    const pool = db.pool();
    await withTimeout('20s', () =>
      withClient(pool, async (client) => {
        await db.terminate(await pidOf(client));
        await until(() => pool.totalCount === 0);
        await expect(client.query('select 1')).rejects.toMatchObject({ code: '57P01' });
      }),
    );
    expect(await pidOf(pool)).toBeGreaterThan(0);
  });

  it('frees the place of a client that its holder ends in the middle of a query', async () => {
    const pool = db.pool();
    await withTimeout('20s', () =>
      withClient(pool, (client) =>
        Promise.all([failure(client.query(SLEEP)), (client as unknown as pg.Client).end()]),
      ),
    );
    expect(await pidOf(pool)).toBeGreaterThan(0);
  });

  describe('closes the socket', () => {
    it.each(['select 1', 'rollback'])('when the server falls silent on %s', async (text) => {
      const proxy = await db.proxy();
      const pool = db.pool({ port: proxy.port }, { grace: 100 });
      await pidOf(pool);
      proxy.hold = { cancels: true, queries: true };
      expect(await timeOut(100, () => pool.query(text))).toBeInstanceOf(TimeoutError);
      await proxy.whenAllClosed();
      expect(pool.totalCount).toBe(0);
    });

    it('under a cursor that is between reads, and lets the cursor close', async () => {
      const pool = db.pool({}, { grace: 100 });
      await pidOf(pool);
      // As pg-cursor does: the portal stays open, and closing waits for ReadyForQuery.
      const read = (client: pg.PoolClient) =>
        new Promise((_, reject) =>
          client.query({
            submit(wire: pg.Connection) {
              wire.parse({ text: 'select 1', name: '', types: [] }, false);
              wire.flush();
            },
            handleError: (error: Error, wire: pg.Connection) =>
              wire.once('readyForQuery', () => reject(error)),
          }),
        );
      expect(await timeOut(100, () => withClient(pool, read))).toBeInstanceOf(TimeoutError);
      expect(pool.totalCount).toBe(0);
    });

    it('when the server accepts and never speaks', async () => {
      const proxy = await db.proxy();
      const pool = db.pool({ port: proxy.port, max: 2 }, { grace: 100 });
      proxy.hold.queries = true;
      await Promise.all([50, 50, 50, 250].map((limit) => timeOut(limit, () => pool.query('select 1'))));
      await until(() => pool.totalCount === 0);
      await proxy.whenAllClosed();
      proxy.resume();
      expect(await pidOf(pool)).toBeGreaterThan(0);
    });

    it('and warns, when the cancel request cannot connect', async () => {
      const proxy = await db.proxy();
      const pool = db.pool({ port: proxy.port });
      await pidOf(pool);
      proxy.stopListening();
      await timeOut(100, () => pool.query(SLEEP));
      await proxy.whenAllClosed();
      expect(app.logs.warn).toContainEqual(expect.stringContaining('did not confirm the end of a query'));
    });
  });

  describe('leaks', () => {
    const place = <T>(fn: () => Promise<T>) => app.app.get(Orders).place(fn);
    const leaks = () => app.metric('pg_leaked_connections_total', { class: 'Orders', method: 'place' });

    it('are logged and counted once, however often the pool is bound, and stay usable', async () => {
      const pool = bindPool(db.pool());
      const client = await place(() => pool.connect());
      await until(leaks);
      await client.query('select 1');
      client.release();
      expect(() => client.release()).toThrow('already been released');
      expect(await leaks()).toBe(1);
      expect(app.logs.warn).toEqual(['Orders.place ended without releasing a PostgreSQL connection']);
    });

    it('are stopped, rolled back and closed with reclaim', async () => {
      const pool = db.pool({}, { reclaim: true });
      const { client, running } = await place(async () => {
        const client = await pool.connect();
        await client.query(`begin; ${INSERT}`);
        const running = failure(client.query(SLEEP));
        await until(db.sleeping);
        return { client, running };
      });
      expect(String(await running)).toContain('Orders.place ended without releasing');
      await pidOf(pool);
      expect([await db.sleeping(), await db.count('notes'), await leaks()]).toEqual([0, 0, 1]);
      await expect(client.query('commit')).rejects.toThrow('so it was closed');
      client.release();
      expect(pool.idleCount).toBe(1);
    });

    it('are not seen in a pool.query that runs on, or in a release by onScopeEnd', async () => {
      const pool = db.pool({ max: 2 }, { reclaim: true });
      const { running } = await place(async () => {
        onScopeEnd(() => client.release());
        const client = await pool.connect();
        const running = pool.query('select pg_sleep(0.5)');
        await until(db.sleeping);
        return { running };
      });
      await running;
      expect([await leaks(), pool.idleCount]).toEqual([0, 2]);
    });
  });
});

describe('bindPool', () => {
  it('names what is wrong with its arguments, and shows no password', () => {
    const client = new pg.Client({ password: 'secret' });
    expect(() => bindPool(client as never)).toThrow(/must be a Pool of pg 8, but is an instance of Client$/);
    expect(() => bindPool('postgres://a:secret@b' as never)).toThrow(/but is string$/);
    expect(() => bindPool(new pg.Pool({ Client: class {} as never }))).toThrow('JavaScript client');
    expect(() => bindPool(new pg.Pool(), { reclaim: 1 as never })).toThrow('bindPool(): reclaim must be');
    expect(() => bindPool(new pg.Pool(), { grace: '2h' })).toThrow('bindPool(): grace must be');
  });
});

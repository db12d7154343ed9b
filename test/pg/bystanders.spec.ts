import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from '@jest/globals';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { TimeoutError, withTimeout } from 'nestjs-timebox';
import { bindPool } from 'nestjs-timebox/pg';
import pg from 'pg';
import { DataSource } from 'typeorm';
import type { PostgresDriver } from 'typeorm/driver/postgres/PostgresDriver.js';
import { until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { useDatabase } from './database.js';
import { failure, INSERT, pidOf, SLEEP, timeOut, withClient } from './queries.js';

describeWith('postgres', 'initdb')('a timeout on a bound pool', () => {
  const db = useDatabase();

  describe('that a transaction catches', () => {
    it('fails the COMMIT that the server answers by rolling back', async () => {
      const pool = db.pool();
      const outcome = await failure(
        drizzle(pool).transaction(async (tx) => {
          await tx.execute(sql.raw(INSERT));
          await failure(withTimeout(200, async () => await tx.execute(sql.raw(SLEEP))));
        }),
      );
      expect(outcome).toMatchObject({ cause: { message: expect.stringContaining('rolled back') } });
      expect(outcome).toHaveProperty('cause.cause', expect.any(TimeoutError));
      expect(await db.count('notes')).toBe(0);
      expect(await pidOf(pool)).toBeGreaterThan(0);
    });

    it("lets it commit when the limit was inside a savepoint's block", async () => {
      await drizzle(db.pool()).transaction(async (tx) => {
        await tx.execute(sql.raw(INSERT));
        const optional = tx.transaction((inner) =>
          withTimeout(200, async () => await inner.execute(sql.raw(SLEEP))),
        );
        await expect(optional).rejects.toBeInstanceOf(TimeoutError);
        await tx.execute(sql.raw(INSERT));
      });
      expect(await db.count('notes')).toBe(2);
    });

    it("leaves the COMMIT after the transaction's own error as pg has it", async () => {
      const commit = (client: pg.PoolClient) =>
        failure(client.query('begin; select 1/0')).then(() => client.query('commit'));
      await expect(withTimeout('20s', () => withClient(db.pool(), commit))).resolves.toMatchObject({
        command: 'ROLLBACK',
      });
    });

    it.each([
      ['opens a nested transaction after its limit', 'before'],
      ['is inside a nested transaction at its limit', 'inside'],
    ])('commits both halves or neither, when the method %s', async (_name, where) => {
      const source = await new DataSource({ type: 'postgres', url: db.server.url, driver: pg }).initialize();
      db.atEnd(() => source.destroy());
      bindPool((source.driver as PostgresDriver).master as pg.Pool);

      const outcome = await failure(
        source.transaction(async (manager) => {
          await manager.query(INSERT);
          await timeOut(100, async () => {
            if (where === 'before') await delay(200);
            await manager.transaction(async (nested) => {
              await delay(200);
              await nested.query('select 1');
            });
          });
          await manager.query(INSERT);
        }),
      );
      expect(await db.count('notes')).toBe(outcome === 'no failure' ? 2 : 0);
      await until(async () => (await db.inTransaction()) === 0);
    });
  });

  it('lets a slow connect finish, for the next caller', async () => {
    const proxy = await db.proxy();
    const pool = db.pool({ port: proxy.port });
    proxy.hold.queries = true;
    await timeOut(300, () => pool.query('select 1'));
    await delay(2300);
    proxy.resume();
    await until(() => pool.idleCount === 1);
  });

  it('keeps the connection of a read outside a transaction', async () => {
    const pool = db.pool();
    const before = await pidOf(pool);
    for (let read = 0; read < 10; read++) await timeOut(30, () => pool.query(SLEEP));
    expect(await pidOf(pool)).toBe(before);
  });

  it('passes on no lock that a timed-out query had taken', async () => {
    const pool = db.pool();
    await pidOf(pool);
    await timeOut(200, () => pool.query('select pg_advisory_lock(1), pg_sleep(30)'));
    await until(async () => (await db.count("pg_locks where locktype = 'advisory'")) === 0);
    expect(await pidOf(pool)).toBeGreaterThan(0);
  });

  it('opens at most 16 connections for a thousand timed-out reads on a pool of 8', async () => {
    const pool = db.pool({ max: 8 }, { grace: '20s' });
    let opened = 0;
    pool.on('connect', () => opened++);
    const caller = async () => {
      for (let read = 0; read < 50; read++) await timeOut(10 + (read % 5) * 10, () => pool.query(SLEEP));
    };
    await Promise.all(Array.from({ length: 20 }, caller));
    await until(() => pool.idleCount === pool.totalCount);
    expect(await db.sleeping()).toBe(0);
    expect(opened).toBeGreaterThan(0);
    expect(opened).toBeLessThanOrEqual(16);
  }, 60_000);

  it.each(['unbound', 'bound'])(
    'fails a ROLLBACK behind a silent server by query_timeout (%s)',
    async (kind) => {
      const proxy = await db.proxy();
      const config = { host: '127.0.0.1', port: proxy.port, user: 'postgres', query_timeout: 200 };
      const pool = kind === 'bound' ? db.pool(config) : new pg.Pool(config);
      if (kind !== 'bound') db.atEnd(() => pool.end());
      await withTimeout('20s', async () => {
        const client = await pool.connect();
        proxy.hold.queries = true;
        for (const text of ['select 1', 'rollback'])
          await expect(client.query(text)).rejects.toThrow('Query read timeout');
        client.release(true);
      });
      expect(pool.totalCount).toBe(0);
    },
  );

  it("sends a query that waited its turn in its caller's async context", async () => {
    const request = new AsyncLocalStorage<string>();
    const sentIn: unknown[] = [];
    // As tracing does, which patches the prototype.
    class Traced extends pg.Client {}
    Traced.prototype.query = function (this: pg.Client, ...args: unknown[]) {
      sentIn.push(request.getStore());
      return Reflect.apply(pg.Client.prototype.query, this, args);
    } as never;
    const pool = db.pool({ Client: Traced });
    const as = (name: string, fn: () => Promise<unknown>) => request.run(name, () => withTimeout('20s', fn));

    await Promise.all(['a', 'b'].map((name) => as(name, () => pool.query('select 1'))));
    await withClient(pool, (client) =>
      Promise.all(['c', 'd'].map((name) => as(name, () => client.query('select 1')))),
    );
    expect(sentIn).toEqual(['a', 'b', 'c', 'd']);
  });
});

import assert from 'node:assert/strict';
import { addAbortListener } from 'node:events';
import { connect } from 'node:net';
import { after, afterEach, before, beforeEach, describe, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { PrismaPg } from '@prisma/adapter-pg';
import knex from 'knex';
import {
  CancelledError,
  checkTimeout,
  currentSignal,
  remainingTime,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import { bindPool } from 'nestjs-timebox/pg';
import pg from 'pg';
import postgresJs from 'postgres';
import { freePort } from '../../support/free-port.js';
import { type Postgres, startPostgres } from '../../support/postgres.js';
import { PrismaClient } from '../generated/prisma/client.js';
import { abortable } from '../support/abortable.js';
import { describeWith } from '../support/describe-with.js';
import { MAY_HANG } from '../support/twins.js';

type Query = (text: string) => PromiseLike<unknown>;
interface Client {
  query: Query;
  transaction: (work: (query: Query) => Promise<unknown>) => Promise<unknown>;
}

/** Waits for a lock that the test holds, so it ends only if it is stopped. */
const STUCK = 'SELECT pg_advisory_xact_lock(1)::text';

const statementLimit = () =>
  `SET LOCAL statement_timeout = ${Math.min(Math.ceil(remainingTime()) + 10, 2 ** 31 - 1)}`;

describeWith('postgres', 'initdb')('a statement on PostgreSQL whose scope aborts', () => {
  let postgres: Postgres;
  let observer: pg.Client;

  before(async () => {
    postgres = await startPostgres();
    observer = new pg.Client(postgres.url);
    await observer.connect();
  });
  after(async () => {
    await observer.end();
    await postgres.stop();
  });

  const stuck = async () => (await observer.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount;
  const unlock = () => observer.query('SELECT pg_advisory_unlock_all()');
  async function untilStuck(t: TestContext, count: number) {
    while ((await stuck()) !== count) await delay(5, undefined, { signal: t.signal });
  }

  function boundPool(t: TestContext) {
    const pool = bindPool(new pg.Pool({ connectionString: postgres.url, max: 1 }));
    t.after(() => pool.end());
    return pool;
  }

  const BOUND: Record<string, (t: TestContext) => Client> = {
    Knex(t) {
      const db = knex({ client: 'pg', connectionPool: boundPool(t) });
      return {
        query: (text) => db.raw(text),
        transaction: (work) => db.transaction((trx) => work((text) => trx.raw(text))),
      };
    },
    Prisma(t) {
      const db = new PrismaClient({ adapter: new PrismaPg(boundPool(t)) });
      return {
        query: (text) => db.$queryRawUnsafe(text),
        transaction: (work) => db.$transaction((tx: any) => work((text) => tx.$queryRawUnsafe(text))),
      };
    },
  };

  const UNBOUND: Record<string, (t: TestContext) => Promise<Client>> = {
    async 'postgres.js'(t) {
      const sql = postgresJs(postgres.url);
      t.after(() => sql.end());
      return {
        query: (text) => sql.unsafe(text),
        transaction: (work) => sql.begin((tx) => work((text) => tx.unsafe(text))),
      };
    },
  };

  function whileLocked(title: string, suite: () => void) {
    describe(title, () => {
      beforeEach(() => observer.query('SELECT pg_advisory_lock(1)'));
      afterEach(unlock);
      suite();
    });
  }

  async function assertStops(t: TestContext, work: () => PromiseLike<unknown>) {
    const { result, abort } = abortable(work);
    await untilStuck(t, 1);
    abort();
    await assert.rejects(result);
    await untilStuck(t, 0);
  }

  for (const [name, open] of Object.entries(BOUND)) {
    whileLocked(`${name} on a bound pool`, () => {
      it('is cancelled, and the pool serves the next', MAY_HANG, async (t) => {
        const { query } = open(t);
        await assertStops(t, () => query(STUCK));
        await query('SELECT 1');
      });

      it('is cancelled in a transaction, which is undone', MAY_HANG, async (t) => {
        const { query, transaction } = open(t);
        await assertStops(t, () =>
          transaction(async (inside) => {
            await inside('CREATE TABLE half_done ()');
            await inside(STUCK);
          }),
        );
        await assert.rejects(async () => query('SELECT FROM half_done'), /does not exist/);
      });
    });
  }

  for (const [name, open] of Object.entries(UNBOUND)) {
    whileLocked(name, () => {
      it('runs on to its end without a recipe', MAY_HANG, async (t) => {
        const { query } = await open(t);
        const { result, abort } = abortable(() => query(STUCK));
        await untilStuck(t, 1);
        abort();
        await query('SELECT 1');
        assert.equal(await stuck(), 1);
        await unlock();
        await result;
      });

      it("is stopped by a statement_timeout of the scope's remaining time", MAY_HANG, async (t) => {
        const { transaction } = await open(t);
        let work!: Promise<unknown>;
        const call = withTimeout('1s', () => {
          return (work = transaction(async (inside) => {
            await inside(statementLimit());
            await inside(STUCK);
            checkTimeout();
          }));
        });
        await assert.rejects(call, TimeoutError);
        await assert.rejects(work, /statement timeout/);
        assert.equal(await stuck(), 0);
      });
    });
  }

  whileLocked('postgres.js with a second client that cancels', () => {
    /** The recipe of docs/what-stops.md, on a pool of one. `options` are those of the second client. */
    function recipe(t: TestContext, options: object = {}) {
      const sql = postgresJs(postgres.url, { max: 1 });
      const canceller = postgresJs(postgres.url, { max: 1, ...options });
      t.after(() => Promise.all([sql.end({ timeout: 0 }), canceller.end({ timeout: 0 })]));
      const warnings: unknown[] = [];
      const warn = (error: unknown) => warnings.push(error);

      const cancellable = (work: (tx: postgresJs.TransactionSql) => PromiseLike<unknown>) =>
        sql.begin(async (tx) => {
          const [{ pid, began }] =
            await tx`SELECT pg_backend_pid() AS pid, extract(epoch FROM now())::text AS began`;
          checkTimeout();
          let cancelled: Promise<unknown> | undefined;
          const listener = addAbortListener(currentSignal(), () => {
            const cancel = canceller`
              SELECT pg_cancel_backend(pid) FROM pg_stat_activity
              WHERE pid = ${pid} AND extract(epoch FROM xact_start)::text = ${began}`;
            cancelled = Promise.race([cancel.catch(warn), delay(2000, undefined, { ref: false })]);
          });
          try {
            const result = await work(tx);
            checkTimeout();
            return result;
          } finally {
            listener[Symbol.dispose]();
            await cancelled;
          }
        });
      return { sql, canceller, cancellable, warnings };
    }

    it('is cancelled, and the pool serves the next', MAY_HANG, async (t) => {
      const { cancellable } = recipe(t);
      await assertStops(t, () => cancellable((tx) => tx.unsafe(STUCK)));
      const rows = await withTimeout('1m', () => cancellable((tx) => tx`SELECT 1 AS a`));
      assert.deepEqual([...(rows as unknown[])], [{ a: 1 }]);
    });

    it('runs on and is rolled back, when the cancel cannot connect', MAY_HANG, async (t) => {
      const port = await freePort();
      const { sql, cancellable, warnings } = recipe(t, { port });
      const { abort, result } = abortable(() =>
        cancellable((tx) => tx.unsafe(`CREATE TABLE half_done (); ${STUCK}`)),
      );
      await untilStuck(t, 1);
      abort();
      while (warnings.length === 0) await delay(5, undefined, { signal: t.signal });
      await unlock();
      await assert.rejects(result, CancelledError);
      await assert.rejects(sql`SELECT FROM half_done`, /does not exist/);
    });

    it("spares the connection's next query, when the cancel arrives late", MAY_HANG, async (t) => {
      let letThrough!: () => void;
      const held = new Promise<void>((resolve) => (letThrough = resolve));
      const socket = () => held.then(() => connect(postgres.port, '127.0.0.1'));
      const { sql, canceller, cancellable, warnings } = recipe(t, { socket });
      const { abort, result } = abortable(() => cancellable((tx) => tx.unsafe(STUCK)));
      await untilStuck(t, 1);
      abort();
      await unlock();
      await assert.rejects(result, CancelledError);

      await observer.query('SELECT pg_advisory_lock(1)');
      const next = sql.unsafe(STUCK).execute();
      await untilStuck(t, 1);
      letThrough();
      // It has one connection, so this is answered after the cancel.
      await canceller`SELECT 1`;
      assert.equal(await stuck(), 1);
      await unlock();
      await next;
      assert.deepEqual(warnings, []);
    });
  });
});

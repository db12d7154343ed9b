import assert from 'node:assert/strict';
import { Controller, Inject, Injectable, Post } from '@nestjs/common';
import {
  CancelledError,
  isTransient,
  Retryable,
  sleep,
  Timeout,
  TimeoutError,
  type TimeboxModuleOptions,
} from 'nestjs-timebox';
import type { BindPoolOptions } from 'nestjs-timebox/pg';
import { eventually } from '../eventually.js';
import {
  CLEAN_UP,
  LIMIT,
  note,
  outcome,
  startApp,
  transaction,
  withConnection,
  type Cases,
  type Database,
  type Pool,
} from './bench.js';

const pay = (pool: Pool) => transaction(pool, (connection) => connection.query(note('paid')));

/** Time for a cancel request to arrive, if one was wrongly sent. */
const pause = () => sleep(100);

async function timeOutInCommit(db: Database, route: string, options: TimeboxModuleOptions = {}) {
  const pool = db.pool({ grace: '20s' });
  const attempts: Promise<unknown>[] = [];
  const attempt = () => {
    const paying = pay(pool);
    attempts.push(outcome(paying));
    return paying;
  };
  const retry = { retryOn: isTransient, delay: 1 };

  @Injectable()
  class Payments {
    @Retryable(retry)
    @Timeout(LIMIT)
    async here() {
      await attempt();
    }

    @Retryable(retry)
    async furtherOut() {
      await this.timed();
    }

    @Timeout(LIMIT)
    async timed() {
      await attempt();
    }
  }

  @Controller()
  class Routes {
    constructor(@Inject(Payments) private readonly payments: Payments) {}

    @Post('here')
    here() {
      return this.payments.here();
    }

    @Post('furtherOut')
    furtherOut() {
      return this.payments.furtherOut();
    }

    @Post('plain')
    plain() {
      return attempt();
    }
  }

  const app = await startApp(db, options, { controllers: [Routes], providers: [Payments] });
  await pool.query('select 1');
  const hold = await db.holdCommits();
  const response = await app.post(`/${route}`);
  await pause();
  await hold.release();
  assert.deepEqual(await Promise.all(attempts), ['ran']);
  assert.deepEqual(await db.notes(), ['paid']);
  assert.equal(response.status, 504);
  assert.equal(response.headers.get('x-should-retry'), 'false');
  return app.metric('retry_stops_total', { method: route, reason: 'commit_unknown' });
}

/** Aborts `work` while the server holds its COMMIT. */
async function abortInCommit(db: Database, options: BindPoolOptions, work: (pool: Pool) => Promise<unknown>) {
  const app = await startApp(db, CLEAN_UP);
  const pool = db.pool({ grace: '20s', ...options });
  const hold = await db.holdCommits();
  const { ended, abort } = app.begin(() => work(pool));
  await eventually(hold.waiting);
  abort();
  await pause();
  return { app, pool, hold, ended };
}

export const COMMITS: Cases = {
  async 'is not retried, and its 504 tells the client not to retry either'(db) {
    assert.equal(await timeOutInCommit(db, 'here'), 1);
  },

  async 'is not retried with cleanUpTimeout'(db) {
    assert.equal(await timeOutInCommit(db, 'here', CLEAN_UP), 1);
  },

  async 'is not retried by a retry further out'(db) {
    assert.equal(await timeOutInCommit(db, 'furtherOut'), 1);
  },

  async "tells the client not to retry when the limit is the request's"(db) {
    await timeOutInCommit(db, 'plain', { requestTimeout: LIMIT });
  },

  async 'lets TypeORM hear the success, and run its after-commit hook'(db) {
    const app = await startApp(db, {});
    const source = await db.typeOrm();
    const heard: string[] = [];
    source.subscribers.push({
      afterTransactionCommit: () => void heard.push('commit'),
      afterTransactionRollback: () => void heard.push('rollback'),
    });
    const hold = await db.holdCommits();
    let ended!: Promise<unknown>;
    const call = app.orders.placeQuickly(
      () => (ended = outcome(source.transaction((manager) => manager.query(note('paid'))))),
    );
    assert.ok((await outcome(call)) instanceof TimeoutError);
    await pause();
    await hold.release();
    assert.equal(await ended, 'ran');
    assert.deepEqual(heard, ['commit']);
    assert.deepEqual(await db.notes(), ['paid']);
  },

  async 'leaves it to the next query to tell the method of the abort'(db) {
    const { hold, ended } = await abortInCommit(db, {}, async (pool) => {
      await pay(pool);
      await outcome(pool.query(note('first')));
      await pool.query(note('second'));
    });
    await hold.release();
    await ended;
    assert.deepEqual(await db.notes(), ['paid', 'second']);
  },

  async "gives the server's own error if it fails, and lets the catch block clean up"(db) {
    let error: unknown;
    const { hold, ended } = await abortInCommit(db, {}, async (pool) => {
      error = await outcome(pay(pool));
      await hold.release();
      await pool.query(note('failed'));
    });
    await hold.fail();
    await ended;
    assert.match(String(error), /canceling statement|interrupted/);
    assert.deepEqual(await db.notes(), ['failed']);
  },

  async 'fails with the abort after the grace, loses its connection, and is logged as unknown'(db) {
    const { app, pool, ended } = await abortInCommit(db, { grace: 50 }, async (pool) => {
      assert.ok((await outcome(pay(pool))) instanceof CancelledError);
      await pool.query('select 1');
    });
    assert.equal(await ended, 'ran');
    await eventually(() => pool.busy === 0);
    assert.match(app.log(), /Orders\.place: \w+ did not answer a COMMIT within 50 ms.*may have committed/);
  },

  async 'gets its answer before reclaim closes the connection'(db) {
    let commit!: Promise<unknown>;
    const { app, pool, hold } = await abortInCommit(db, { reclaim: true }, async (pool) => {
      const connection = await pool.connect();
      await connection.query('begin');
      await connection.query(note('paid'));
      commit = outcome(connection.query('commit'));
      await sleep('1m');
    });
    assert.match(app.log(), /ended without releasing/);
    await hold.release();
    assert.equal(await commit, 'ran');
    assert.deepEqual(await db.notes(), ['paid']);
    await eventually(() => pool.busy === 0);
  },

  async 'gets its answer with a savepoint unreleased, and leaves the connection to the clean-up'(db) {
    const { hold, ended } = await abortInCommit(db, {}, (pool) =>
      withConnection(pool, async (connection) => {
        for (const text of ['begin', 'savepoint a', note('paid'), 'commit']) await connection.query(text);
        await outcome(sleep('1m'));
        await connection.query(note('after'));
      }),
    );
    await hold.release();
    assert.equal(await ended, 'ran');
    assert.deepEqual(await db.notes(), ['after', 'paid']);
  },

  async 'does not keep a holder that was not aborted from destroying the connection'(db) {
    const app = await startApp(db, {});
    const pool = db.pool({ grace: '20s' });
    const hold = await db.holdCommits();
    await app.orders.place(async () => {
      const connection = await pool.connect();
      await connection.query('begin');
      await connection.query(note('paid'));
      void outcome(connection.query('commit'));
      await eventually(hold.waiting);
      connection.destroy();
      assert.equal(pool.busy, 0);
    });
  },
};

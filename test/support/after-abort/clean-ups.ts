import assert from 'node:assert/strict';
import { Controller, Injectable, Module, Post, type OnApplicationShutdown } from '@nestjs/common';
import {
  aspectDecorator,
  CancelledError,
  sleep,
  TimeoutError,
  type Aspect,
  type JoinPoint,
  type TimeboxModuleOptions,
} from 'nestjs-timebox';
import { eventually } from '../eventually.js';
import {
  CLEAN_UP,
  latch,
  LIMIT,
  note,
  outcome,
  startApp,
  transaction,
  unawareUntilAbort,
  type Cases,
  type Database,
} from './bench.js';

async function timeOutAndMarkFailed(db: Database, options: TimeboxModuleOptions) {
  const app = await startApp(db, options);
  const pool = db.pool();
  let update: unknown;
  const error = await outcome(
    app.orders.placeQuickly(() =>
      pool.query(db.sql.sleep).catch(async (error: unknown) => {
        update = await outcome(pool.query(note('failed')));
        throw error;
      }),
    ),
  );
  assert.ok(error instanceof TimeoutError);
  await eventually(() => update);
  const refusals = await app.metric('refused_after_abort_total', { class: 'Orders', method: 'placeQuickly' });
  return { error, update, refusals, log: app.log() };
}

async function timeOutUnderAudit(db: Database, options: TimeboxModuleOptions) {
  const pool = db.pool();
  let write: unknown;

  @Injectable()
  class Audit implements Aspect {
    async around(call: JoinPoint) {
      try {
        return await call.proceed();
      } finally {
        write = await outcome(pool.query(note(call.operation)));
      }
    }
  }
  const Audited = aspectDecorator(Audit);

  @Controller()
  class Refunds {
    @Post()
    @Audited()
    async refund() {
      await pool.query(db.sql.sleep);
    }
  }

  const metadata = { controllers: [Refunds], providers: [Audit] };
  const app = await startApp(db, { requestTimeout: LIMIT, ...options }, metadata);
  assert.equal((await app.post('/')).status, 504);
  await eventually(() => write);
  return app;
}

export const CLEAN_UPS: Cases = {
  async 'runs the update of a catch block with cleanUpTimeout'(db) {
    const { refusals, log } = await timeOutAndMarkFailed(db, CLEAN_UP);
    assert.deepEqual(await db.notes(), ['failed']);
    assert.equal(refusals, 0);
    assert.doesNotMatch(log, /refused/);
  },

  async 'refuses, logs and counts that update without the option'(db) {
    const { error, update, refusals, log } = await timeOutAndMarkFailed(db, {});
    assert.equal(update, error);
    assert.deepEqual(await db.notes(), []);
    assert.equal(refusals, 1);
    assert.match(log, /Orders\.placeQuickly began more work after it was aborted.*cleanUpTimeout.*detach/);
  },

  async "runs the write in an aspect's finally block when the request has timed out"(db) {
    await timeOutUnderAudit(db, CLEAN_UP);
    assert.deepEqual(await db.notes(), ['Refunds.refund']);
  },

  async 'refuses, logs and counts that write without the option'(db) {
    const app = await timeOutUnderAudit(db, {});
    assert.deepEqual(await db.notes(), []);
    assert.equal(await app.metric('refused_after_abort_total'), 1);
    assert.match(app.log(), /began more work after it was aborted.*cleanUpTimeout/);
  },

  async 'refuses the first query when nothing was in flight, and runs the next'(db) {
    const app = await startApp(db, CLEAN_UP);
    const pool = db.pool();
    await app.abortWhen(
      () => true,
      async () => {
        await unawareUntilAbort();
        await outcome(pool.query(note('first')));
        await pool.query(note('second'));
      },
    );
    assert.deepEqual(await db.notes(), ['second']);
    assert.equal(await app.metric('refused_after_abort_total'), 1);
    assert.doesNotMatch(app.log(), /refused/);
  },

  async 'refuses all queries that are begun together with the first, on the pool and on a connection'(db) {
    const app = await startApp(db, CLEAN_UP);
    const pool = db.pool();
    let holds = false;
    await app.abortWhen(
      () => holds,
      async () => {
        const connection = await pool.connect();
        holds = true;
        await unawareUntilAbort();
        const targets = [connection, pool, connection, pool];
        await Promise.all(targets.map((target) => outcome(target.query(note('together')))));
        await Promise.all(targets.map((target) => target.query(note('later'))));
        connection.release();
      },
    );
    assert.deepEqual(await db.notes(), ['later', 'later', 'later', 'later']);
  },

  async 'cuts a catch block that an ordinary error has started, like any other work'(db) {
    const app = await startApp(db, CLEAN_UP);
    const pool = db.pool();
    const ended = await app.abortWhen(db.sleeping, async () => {
      try {
        await pool.query('select * from no_such_table');
      } catch {
        await pool.query(db.sql.sleep);
        await pool.query(note('failed'));
      }
    });
    assert.ok(ended instanceof CancelledError);
    assert.deepEqual(await db.notes(), []);
  },

  async 'commits a transaction that the clean-up begins, also in a decorated call'(db) {
    const app = await startApp(db, CLEAN_UP);
    const pool = db.pool();
    const write = (body: string) => transaction(pool, (connection) => connection.query(note(body)));
    await app.abortWhen(db.sleeping, async () => {
      await outcome(transaction(pool, (connection) => connection.query(db.sql.sleep)));
      await write('a');
      await app.orders.help(() => write('b'));
    });
    assert.deepEqual(await db.notes(), ['a', 'b']);
  },

  async 'cancels a query on the server at the deadline of the clean-up, and refuses all after it'(db) {
    const app = await startApp(db, { cleanUpTimeout: LIMIT });
    const pool = db.pool();
    let cut: unknown;
    const { ended, abort } = app.begin(async () => {
      await outcome(sleep('1m'));
      cut = await outcome(
        transaction(pool, async (connection) => {
          await connection.query(note('cut'));
          await connection.query(db.sql.sleep);
        }),
      );
      await pool.query(note('late'));
    });
    abort();
    await eventually(db.sleeping);
    assert.ok((await ended) instanceof CancelledError);
    assert.ok(cut instanceof TimeoutError);
    assert.match(cut.message, /^The clean-up of Orders\.place/);
    await eventually(async () => !(await db.sleeping()) && pool.busy === 0, 10_000);
    assert.deepEqual(await db.notes(), []);
    assert.match(app.log(), /Its time for clean-up was over/);
  },

  async 'lets a request that times out during app.close() clean up before the pool is closed'(db) {
    const pool = db.pool();
    const closing = latch();
    let isRunning = false;

    @Module({})
    class DatabaseModule implements OnApplicationShutdown {
      onModuleDestroy = closing.open;
      onApplicationShutdown = () => pool.end();
    }

    @Controller()
    class Refunds {
      @Post()
      async refund() {
        try {
          isRunning = true;
          await closing.opened;
          await pool.query(db.sql.sleep);
        } catch {
          // Long enough for a shutdown that does not wait to close the pool.
          await new Promise((resolve) => setTimeout(resolve, 200));
          await pool.query(note('failed'));
        }
      }
    }

    const options = { ...CLEAN_UP, requestTimeout: LIMIT, shutdownTimeout: '20s' } as const;
    const app = await startApp(db, options, { imports: [DatabaseModule], controllers: [Refunds] });
    const response = app.post('/');
    await eventually(() => isRunning);
    await app.close();
    assert.deepEqual(await db.notes(), ['failed']);
    assert.equal((await response).status, 504);
    assert.notEqual(await outcome(pool.query('select 1')), 'ran');
  },
};

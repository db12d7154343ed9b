import assert from 'node:assert/strict';
import { CompiledQuery, Kysely, sql } from 'kysely';
import { CancelledError, sleep, type TimeboxModuleOptions } from 'nestjs-timebox';
import { eventually } from '../eventually.js';
import {
  CLEAN_UP,
  latch,
  note,
  outcome,
  startApp,
  type Cases,
  type Connection,
  type Database,
  type Pool,
} from './bench.js';

/** Shorter than a test may take, and than the long `grace` of some. */
const soon = (condition: () => unknown) => eventually(condition, 10_000);

/** A method that holds a lock is aborted. Its `finally` block releases only if the unlock has run. */
async function abortUnderLock(db: Database, options: TimeboxModuleOptions, { byHelper = false } = {}) {
  const app = await startApp(db, options);
  const pool = db.pool({ grace: '20s' });
  let unlock: unknown;
  await app.abortWhen(db.sleeping, async () => {
    const connection = await (byHelper ? app.orders.help(() => pool.connect()) : pool.connect());
    try {
      await connection.query(db.sql.lock);
      await connection.query(db.sql.sleep);
    } finally {
      unlock = await outcome(connection.query(db.sql.unlock));
      if (unlock === 'ran') connection.release();
    }
  });
  await soon(async () => pool.busy === 0 && !(await db.isLocked()));
  return { unlock, log: app.log() };
}

async function assertWhole(pool: Pool) {
  await soon(() => pool.busy === 0);
  for (const connection of await Promise.all([pool.connect(), pool.connect()])) {
    await connection.query('select 1');
    connection.release();
  }
}

async function abortWhileKyselyReserves(db: Database, options: TimeboxModuleOptions) {
  const app = await startApp(db, options);
  const pool = db.pool({ grace: '20s' });
  const dialect = db.kyselyDialect(pool, async (connection) => {
    await connection.executeQuery(CompiledQuery.raw(db.sql.sleep));
  });
  const ended = await app.abortWhen(db.sleeping, () => sql`select 1`.execute(new Kysely({ dialect })));
  assert.ok(ended instanceof CancelledError);
  await assertWhole(pool);
  assert.match(app.log(), /Orders\.place ended without releasing .* because the method was aborted/);
}

export const CONNECTIONS: Cases = {
  async 'runs the unlock of a finally block with cleanUpTimeout'(db) {
    const { unlock, log } = await abortUnderLock(db, CLEAN_UP);
    assert.equal(unlock, 'ran');
    assert.doesNotMatch(log, /without releasing/);
  },

  async 'closes the connection, which frees the lock, when that unlock is refused'(db) {
    const { unlock, log } = await abortUnderLock(db, {});
    assert.ok(unlock instanceof CancelledError);
    assert.match(log, /Orders\.place ended without releasing .* because the method was aborted/);
  },

  async 'runs that unlock on a connection that a decorated helper took for the method'(db) {
    assert.equal((await abortUnderLock(db, CLEAN_UP, { byHelper: true })).unlock, 'ran');
  },

  async "closes a helper's connection when its caller's unlock is refused"(db) {
    assert.ok((await abortUnderLock(db, {}, { byHelper: true })).unlock instanceof CancelledError);
  },

  async "leaves open a helper's connection that its caller's abort has not touched"(db) {
    const app = await startApp(db, CLEAN_UP);
    const pool = db.pool({ grace: 1 });
    let kept: Connection | undefined;
    await app.abortWhen(
      () => kept,
      async () => {
        kept = await app.orders.help(() => pool.connect());
        await sleep('1m');
      },
    );
    await sleep(50);
    assert.equal(await outcome(kept!.query('select 1')), 'ran');
    kept!.release();
  },

  "gets back the connection after an abort in Kysely's onReserveConnection": (db) =>
    abortWhileKyselyReserves(db, {}),

  'gets it back with cleanUpTimeout too': (db) => abortWhileKyselyReserves(db, CLEAN_UP),

  async 'closes an idle connection that the abort kept from being released'(db) {
    const app = await startApp(db, {});
    const pool = db.pool({ grace: 50 });
    await app.abortWhen(db.isLocked, async () => {
      const connection = await pool.connect();
      await connection.query(db.sql.lock);
      await sleep('1m');
      connection.release();
    });
    await assertWhole(pool);
    await soon(async () => !(await db.isLocked()));
  },

  async 'closes a connection that the clean-up takes and never releases'(db) {
    const app = await startApp(db, CLEAN_UP);
    const pool = db.pool({ grace: 50 });
    await app.abortWhen(
      () => true,
      async () => {
        await outcome(sleep('1m'));
        await (await pool.connect()).query(note('failed'));
      },
    );
    assert.deepEqual(await db.notes(), ['failed']);
    await assertWhole(pool);
  },

  async 'lets work that the aborted method left running finish on its connection'(db) {
    const app = await startApp(db, {});
    const pool = db.pool({ grace: '20s' });
    const methodEnd = latch();
    let leftRunning: Promise<unknown> | undefined;
    await app.abortWhen(
      () => leftRunning !== undefined,
      async () => {
        const connection = await pool.connect();
        leftRunning = methodEnd.opened.then(() => connection.query(note('a'))).finally(connection.release);
        await sleep('1m');
      },
    );
    await sleep(50);
    methodEnd.open();
    await leftRunning;
    assert.deepEqual(await db.notes(), ['a']);
  },
};

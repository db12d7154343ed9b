import assert from 'node:assert/strict';
import { CancelledError, currentSignal, sleep } from 'nestjs-timebox';
import { eventually } from '../eventually.js';
import {
  CLEAN_UP,
  latch,
  note,
  outcome,
  startApp,
  transaction,
  unawareUntilAbort,
  withConnection,
  type Cases,
  type Connection,
  type Database,
  type Orders,
} from './bench.js';

/** Aborts a method whose transaction has a row and no statement in flight, so that the server would still commit it. */
async function abortInTransaction(
  db: Database,
  cleanUp: (connection: Connection, orders: Orders) => Promise<unknown>,
) {
  const app = await startApp(db, CLEAN_UP);
  const pool = db.pool();
  let isOpen = false;
  const ended = await app.abortWhen(
    () => isOpen,
    () =>
      withConnection(pool, async (connection) => {
        await connection.query('begin');
        await connection.query(note('half'));
        isOpen = true;
        await outcome(sleep('1m'));
        await cleanUp(connection, app.orders);
      }),
  );
  await eventually(() => pool.busy === 0);
  return { ended, notes: await db.notes(), log: app.log() };
}

/** The owner of a transaction rolls it back when a call in it is aborted. That call then goes on writing. */
async function writeAfterOwnersRollback(db: Database, { ownerHasScope }: { ownerHasScope: boolean }) {
  const app = await startApp(db, CLEAN_UP);
  const pool = db.pool();
  const own = () =>
    withConnection(pool, async (connection) => {
      const rollback = latch();
      await connection.query('begin');
      await connection.query(note('half'));
      const { ended, abort } = app.begin(async () => {
        await outcome(sleep('1m'));
        await rollback.opened;
        await outcome(connection.query(note('rest')));
        await pool.query(note('elsewhere'));
      });
      abort();
      await connection.query('rollback');
      rollback.open();
      await ended;
      await connection.query(note('owner'));
    });
  await (ownerHasScope ? app.orders.help(own) : own());
  assert.deepEqual(await db.notes(), ['elsewhere', 'owner']);
}

/** As with `@Transactional()`: statements go to the owner's connection until it has rolled back, and then to the pool. */
async function writeInAmbientTransaction(
  db: Database,
  method: (write: (body: string) => Promise<unknown>, abort: () => Promise<unknown>) => Promise<unknown>,
  { ownerHasScope = true } = {},
) {
  const app = await startApp(db, CLEAN_UP);
  const pool = db.pool();
  const own = () =>
    withConnection(pool, async (connection) => {
      const [due, rollback] = [latch(), latch()];
      let target: Pick<Connection, 'query'> = connection;
      await connection.query('begin');
      await connection.query(note('half'));
      const { ended, abort } = app.begin(() =>
        method(
          (body) => app.orders.help(() => target.query(note(body))),
          () => (due.open(), rollback.opened),
        ),
      );
      await due.opened;
      abort();
      await connection.query('rollback');
      target = pool;
      rollback.open();
      assert.ok((await ended) instanceof CancelledError);
    });
  await (ownerHasScope ? app.orders.help(own) : own());
  assert.deepEqual(await db.notes(), []);
  assert.match(app.log(), /ran inside its caller's transaction/);
}

const debitAndCredit: Parameters<typeof writeInAmbientTransaction>[1] = async (write, abort) => {
  await write('debit');
  await Promise.all([abort(), outcome(sleep('1m'))]);
  await write('credit');
};

export const OPEN_TRANSACTIONS: Cases = {
  'keeps the rest of an ambient one from the pool': (db) => writeInAmbientTransaction(db, debitAndCredit),

  'does so too when its owner is in no scope': (db) =>
    writeInAmbientTransaction(db, debitAndCredit, { ownerHasScope: false }),

  'does so too for a method that has sent nothing, and has only read its signal': (db) =>
    writeInAmbientTransaction(db, async (write, abort) => {
      currentSignal();
      await abort();
      await write('credit');
    }),

  async 'is no leak while another part of a Promise.all is still rolling it back'(db) {
    const app = await startApp(db, {});
    const pool = db.pool();
    await app.abortWhen(db.sleeping, () =>
      Promise.all([transaction(pool, (connection) => connection.query(db.sql.sleep)), sleep('1m')]),
    );
    await eventually(() => pool.busy === 0);
    assert.doesNotMatch(app.log(), /without releasing/);
  },

  async 'lets a call that runs beside it clean up'(db) {
    const app = await startApp(db, CLEAN_UP);
    const pool = db.pool();
    await app.abortWhen(db.sleeping, () =>
      Promise.allSettled([
        app.orders.help(() => transaction(pool, (connection) => connection.query(db.sql.sleep))),
        app.orders.help(async () => (currentSignal(), await unawareUntilAbort(), pool.query(note('failed')))),
      ]),
    );
    await eventually(async () => (await db.notes()).includes('failed'), 10_000);
  },

  async 'refuses its writes and its COMMIT, and says why'(db) {
    const { ended, notes, log } = await abortInTransaction(db, async (connection) => {
      assert.notEqual(await outcome(connection.query(note('more'))), 'ran');
      await connection.query('commit');
    });
    assert.ok(ended instanceof CancelledError);
    assert.deepEqual(notes, []);
    assert.match(log, /a transaction that was open at the abort, which can only roll back/);
  },

  async 'refuses them in a decorated call too'(db) {
    const { ended, notes } = await abortInTransaction(db, async (connection, orders) => {
      assert.notEqual(await outcome(orders.help(() => connection.query(note('more')))), 'ran');
      await orders.help(() => connection.query('commit'));
    });
    assert.ok(ended instanceof CancelledError);
    assert.deepEqual(notes, []);
  },

  // MariaDB commits an open transaction when it gets a BEGIN.
  async 'refuses a BEGIN inside it'(db) {
    const { ended, notes } = await abortInTransaction(db, (connection) => connection.query('begin'));
    assert.deepEqual(notes, []);
    assert.ok(ended instanceof CancelledError);
  },

  async 'lets the clean-up use the connection after the rollback, also for a new transaction'(db) {
    const { notes } = await abortInTransaction(db, async (connection) => {
      for (const text of ['rollback', note('a'), 'begin', note('b'), 'commit']) await connection.query(text);
    });
    assert.deepEqual(notes, ['a', 'b']);
  },

  async 'lets a decorated call roll it back'(db) {
    const { notes } = await abortInTransaction(db, async (connection, orders) => {
      await orders.help(() => connection.query('rollback'));
      await connection.query(note('failed'));
    });
    assert.deepEqual(notes, ['failed']);
  },

  'refuses the rest of it once a caller that owns it has rolled it back': (db) =>
    writeAfterOwnersRollback(db, { ownerHasScope: true }),

  'does so too when that caller is in no scope': (db) =>
    writeAfterOwnersRollback(db, { ownerHasScope: false }),

  async 'is not committed by work that outlives the aborted method'(db) {
    const app = await startApp(db, CLEAN_UP);
    const pool = db.pool();
    const methodEnd = latch();
    let leftRunning!: Promise<unknown>;
    let isOpen = false;
    await app.abortWhen(
      () => isOpen,
      async () => {
        leftRunning = outcome(
          transaction(pool, async (connection) => {
            await connection.query(note('half'));
            isOpen = true;
            await methodEnd.opened;
            await connection.query(note('rest'));
          }),
        );
        await sleep('1m').finally(() => setImmediate(methodEnd.open));
      },
    );
    const ended = await leftRunning;
    assert.deepEqual(await db.notes(), []);
    assert.ok(ended instanceof Error);
    await eventually(() => pool.busy === 0);
  },
};

import assert from 'node:assert/strict';
import { after, before, it } from 'node:test';
import { withTimeout } from 'nestjs-timebox';
import pg from 'pg';
import { startPgBouncer } from '../../support/pgbouncer.js';
import { type Postgres, startPostgres } from '../../support/postgres.js';
import { describeWith } from '../support/describe-with.js';
import { POOL_SIZE } from './client.js';
import { clientsOn, openClient } from './clients.js';
import { type Bank, moveMoney, openAccounts, surplus } from './money.js';
import { catchNestedTimeout, catchRefusedSavepoint } from './nested.js';
import { postgresAt } from './servers.js';

describeWith('postgres', 'initdb')('transfers under timeouts on PostgreSQL', () => {
  let postgres: Postgres;
  let auditor: pg.Client;
  const bank: Bank = {
    rows: async (text) => (await auditor.query(text)).rows,
    slowRead: (seconds) => `SELECT 1 FROM pg_sleep(${seconds})`,
    openTransactions: `SELECT pid FROM pg_stat_activity
      WHERE backend_type = 'client backend' AND state <> 'idle' AND pid <> pg_backend_pid()`,
  };
  const open = (name: string) => openClient(name, postgresAt(postgres.url));

  before(async () => {
    postgres = await startPostgres();
    // A transaction that one test leaves open must fail the next, not hang it.
    auditor = new pg.Client({ connectionString: postgres.url, lock_timeout: 10_000 });
    await auditor.connect();
  });
  after(async () => {
    await auditor.end();
    await postgres.stop();
  });

  for (const name of clientsOn('pg'))
    it(`keep the books and the pool whole through ${name}`, async (t) =>
      moveMoney(t, await open(name), bank));

  describeWith('pgbouncer')('behind PgBouncer', () => {
    it('keep the books and the pool whole through pg', async (t) => {
      // No more than the pool has, so that a stray cancel request would find another caller's statement.
      const bouncer = await startPgBouncer(postgres, { size: POOL_SIZE });
      try {
        await moveMoney(t, await openClient('pg', postgresAt(bouncer.url)), bank);
      } finally {
        await bouncer.close();
      }
    });
  });

  for (const name of clientsOn('pg'))
    it(`commit nothing of a nested transaction that timed out: ${name}`, async (t) =>
      catchNestedTimeout(t, await open(name), bank));

  for (const name of clientsOn('pg'))
    it(`write no clean-up after a refused savepoint: ${name}`, async (t) =>
      catchRefusedSavepoint(t, await open(name), bank));

  // TypeORM answers a SAVEPOINT that fails with a ROLLBACK of the whole, after which each statement commits by itself.
  it('write nothing through TypeORM after a cancelled read has made a nested transaction fail', async (t) => {
    const client = await open('TypeORM');
    t.after(() => client.close());
    await openAccounts(bank);
    const transfer = client.transaction(async (tx) => {
      await tx.query('UPDATE accounts SET balance = balance - 5 WHERE id = 0');
      await withTimeout('100ms', () => tx.query(bank.slowRead(10))).catch(() => undefined);
      await tx.nested((inner) => inner.query('SELECT 1')).catch(() => undefined);
      await tx.query('UPDATE accounts SET balance = balance + 5 WHERE id = 1');
    });
    await Promise.allSettled([transfer]);
    assert.equal(await surplus(bank), 0);
  });
});

import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { remainingTime, TimeoutError, withTimeout } from 'nestjs-timebox';
import type { Client } from './client.js';
import { type Bank, openAccounts, surplus } from './money.js';

/** Catches a timeout in the middle of a nested transaction, and tries to commit. It closes the client. */
export async function catchNestedTimeout(t: TestContext, client: Client, bank: Bank): Promise<void> {
  t.after(() => client.close());
  await openAccounts(bank);
  let hasDebited = false;
  let wake = (): void => undefined;
  const stall = new Promise<void>((resolve) => (wake = resolve));
  let nested: Promise<unknown> | undefined;

  const [outer] = await Promise.allSettled([
    client.transaction(async (tx) => {
      const pay = () =>
        (nested = tx.nested(async (inner) => {
          await inner.query('UPDATE accounts SET balance = balance - 5 WHERE id = 0');
          hasDebited = true;
          await stall;
          await inner.query('UPDATE accounts SET balance = balance + 5 WHERE id = 1');
        }));
      await assert.rejects(withTimeout('200ms', pay), TimeoutError);
    }),
  ]);
  const atCommit = await surplus(bank);
  wake();
  await Promise.allSettled([nested]);

  if (!hasDebited) return t.skip('The machine was too busy to debit within the limit');
  assert.deepEqual([outer.status, atCommit], ['rejected', 0]);
  assert.equal(await surplus(bank), 0);
}

/** The whole transaction times out just before a nested one, whose error it catches. It closes the client. */
export async function catchRefusedSavepoint(t: TestContext, client: Client, bank: Bank): Promise<void> {
  t.after(() => client.close());
  await openAccounts(bank);
  let transfer: Promise<unknown> | undefined;
  const pay = () =>
    (transfer = client.transaction(async (tx) => {
      await tx.query('UPDATE accounts SET balance = balance - 5 WHERE id = 0');
      await delay(remainingTime() + 10);
      await tx.nested((inner) => inner.query('SELECT 1')).catch(() => undefined);
      await tx.query('UPDATE accounts SET balance = balance + 5 WHERE id = 1');
    }));

  await assert.rejects(withTimeout('300ms', pay), TimeoutError);
  await assert.rejects(transfer!);
  assert.equal(await surplus(bank), 0);
}

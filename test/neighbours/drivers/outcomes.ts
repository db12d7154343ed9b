import assert from 'node:assert/strict';
import { abortable } from '../support/abortable.js';
import { until } from '../sql/mariadb.js';

/** The options of a test that would wait for ever if it were wrong. It outlasts `until`, which says more. */
export const MAY_HANG = { timeout: 20_000 };

/** So long that a busy machine closes no connection that a quiet one would keep. */
export const LONG_GRACE = { grace: '20s' } as const;

export const failure = (promise: PromiseLike<unknown>): PromiseLike<unknown> =>
  promise.then(
    () => 'no failure',
    (error: unknown) => error,
  );

/** Aborts the scope of `work` once `condition` holds, and gives the error that `work` then fails with. */
export async function abortWhen(condition: () => unknown, work: () => PromiseLike<unknown>): Promise<Error> {
  const { result, abort } = abortable(work);
  const outcome = failure(result);
  await until(condition);
  abort();
  const error = await outcome;
  assert.ok(error instanceof Error, `The work ended with: ${String(error)}`);
  return error;
}

/** Older promise pools of mysql2, and Knex, keep only the message of an error. */
export function assertAborted(error: unknown): void {
  assert.match((error as Error).message, /The subscriber left/);
}

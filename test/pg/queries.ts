import { expect } from '@jest/globals';
import { TimeoutError, withTimeout } from 'nestjs-timebox';
import type pg from 'pg';

export const SLEEP = 'select pg_sleep(30)';
export const INSERT = "insert into notes values ('a')";

export const failure = (promise: Promise<unknown>) =>
  promise.then(
    () => 'no failure',
    (error: unknown) => error,
  );

/** Runs `fn` until its limit has passed and it has really ended. Gives what `fn` itself ended with. */
export async function timeOut(limit: number, fn: () => Promise<unknown>) {
  let inner!: Promise<unknown>;
  await expect(withTimeout(limit, () => (inner = fn()))).rejects.toBeInstanceOf(TimeoutError);
  return failure(inner);
}

export async function withClient<T>(pool: pg.Pool, fn: (client: pg.PoolClient) => Promise<T>) {
  const client = await pool.connect();
  try {
    return await fn(client);
  } finally {
    client.release();
  }
}

export const pidOf = async (db: pg.Pool | pg.PoolClient) =>
  (await db.query<{ pid: number }>('select pg_backend_pid() pid')).rows[0].pid;

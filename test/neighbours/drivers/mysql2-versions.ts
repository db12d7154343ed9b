import { createRequire } from 'node:module';
import type Driver from 'mysql2';
import type { Pool, PoolConnection, PoolOptions } from 'mysql2/promise';
import { type BindPoolOptions, bindPool } from 'nestjs-timebox/mysql';
import type { useMariaDb } from '../sql/mariadb.js';
import { LONG_GRACE } from './outcomes.js';

const require = createRequire(import.meta.url);

/** The middle one is from 3.11.5 to 3.19.1, whose pools have a class of connection between theirs and the plain one. */
export const MYSQL2_VERSIONS = ['mysql2-oldest', 'mysql2-middle', 'mysql2'].map((name) => ({
  title: name,
  driver: require(name) as typeof Driver,
}));

/** Gives what opens a bound pool of one connection, until the test ends. Its `pool` has the callback API. */
export function poolsOf(driver: typeof Driver, db: ReturnType<typeof useMariaDb>) {
  return (config: PoolOptions = {}, options: BindPoolOptions = {}): Pool => {
    const pool = driver.createPool({ ...db.server.config, connectionLimit: 1, ...config }).promise();
    db.atEnd(() => pool.end());
    return bindPool(pool, { ...LONG_GRACE, ...options });
  };
}

export async function withConnection<T>(pool: Pool, fn: (connection: PoolConnection) => Promise<T>) {
  const connection = await pool.getConnection();
  try {
    return await fn(connection);
  } finally {
    connection.release();
  }
}

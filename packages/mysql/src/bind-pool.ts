import { checkPeer, isRecord, TimeboxConfigError } from '../../core/src/index.js';
import {
  bindOnce,
  isFixedSocket,
  kindOfPool,
  parsePoolOptions,
  warnOfFixedSocket,
  type BindPoolOptions,
  type Terms,
} from '../../sql/src/index.js';
import { Checkouts } from './checkouts.js';
import type { DriverPool } from './driver.js';
import { MYSQL } from './session.js';

/** A pool of `mysql2` or of `mysql2/promise`. */
export interface MysqlPool {
  getConnection(...args: never[]): unknown;
  releaseConnection(...args: never[]): unknown;
}

const BOUND = Symbol.for('nestjs-timebox.mysql.v1');

function driverOf(given: unknown): DriverPool {
  // A promise pool holds a callback pool.
  const pool = isRecord(given) && isRecord(given.pool) ? given.pool : given;
  if (isRecord(pool) && isRecord(pool._connectionQueue) && typeof pool.execute === 'function')
    return pool as unknown as DriverPool;
  throw new TimeboxConfigError(
    `bindPool(): pool must be what createPool() of mysql2 or mysql2/promise returns, but is ${kindOfPool(given)}`,
  );
}

/** Returns what ends this use of the binding. */
export function bindMysqlPool(pool: unknown, terms: Terms): () => void {
  checkPeer('bindPool()', 'mysql2', '3.0.0');
  const driver = driverOf(pool);
  return bindOnce(driver, BOUND, terms, (settings) => {
    if (isFixedSocket(driver.config.connectionConfig.stream)) warnOfFixedSocket(MYSQL, 'stream');
    return new Checkouts(driver, settings);
  });
}

/**
 * Makes a mysql2 pool obey scopes, and returns it. When a scope aborts, its queries are killed on the server and
 * its waits for a connection end. Binding a pool again only replaces the options.
 */
export function bindPool<P extends MysqlPool>(pool: P, options: BindPoolOptions = {}): P {
  bindMysqlPool(pool, { settings: parsePoolOptions(options, 'bindPool()'), isPermanent: true });
  return pool;
}

import type { Pool } from 'pg';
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
import { POSTGRESQL } from './session.js';

const BOUND = Symbol.for('nestjs-timebox.pg.v1');

function checkPool(pool: unknown): DriverPool {
  if (!isRecord(pool) || typeof pool.newClient !== 'function' || !Array.isArray(pool._pendingQueue)) {
    throw new TimeboxConfigError(`bindPool(): pool must be a Pool of pg 8, but is ${kindOfPool(pool)}`);
  }
  const driver = pool as unknown as DriverPool;
  if (!('_handleReadyForQuery' in driver.Client.prototype)) {
    throw new TimeboxConfigError("bindPool(): the pool must use pg's JavaScript client, not pg-native");
  }
  return driver;
}

/** Returns what ends this use of the binding. */
export function bindPgPool(pool: unknown, terms: Terms): () => void {
  checkPeer('bindPool()', 'pg', '8.11.0');
  const driver = checkPool(pool);
  return bindOnce(driver, BOUND, terms, (settings) => {
    const { connection, stream } = driver.options;
    if (connection) warnOfFixedSocket(POSTGRESQL, 'connection');
    else if (isFixedSocket(stream)) warnOfFixedSocket(POSTGRESQL, 'stream');
    return new Checkouts(driver, settings);
  });
}

/**
 * Makes a node-postgres pool obey scopes, and returns it. When a scope aborts, its queries are cancelled on
 * the server and its waits for a connection end. Binding a pool again only replaces the options.
 */
export function bindPool<P extends Pool>(pool: P, options: BindPoolOptions = {}): P {
  bindPgPool(pool, { settings: parsePoolOptions(options, 'bindPool()'), isPermanent: true });
  return pool;
}

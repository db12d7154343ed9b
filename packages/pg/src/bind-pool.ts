import type { Pool } from 'pg';
import {
  duration,
  fields,
  flag,
  isRecord,
  refuse,
  TimeboxConfigError,
  type Duration,
} from '../../core/src/index.js';
import { Checkouts, type Settings } from './checkouts.js';
import type { DriverPool } from './driver.js';

/** The options of {@link bindPool}. */
export interface BindPoolOptions {
  /** Closes a connection that is still checked out when the scope that took it ends. Default: `false`. */
  reclaim?: boolean;
  /**
   * How long after an abort the server has to end the query, or to finish a `ROLLBACK` or a new connection.
   * Then the socket is closed. From 1 ms to an hour. Default: `'2s'`.
   */
  grace?: Duration;
}

/** On the pool, so that a second copy of this package finds it too. */
const BOUND = Symbol.for('nestjs-timebox.pg.v1');

const parseOptions = fields<Settings>({
  reclaim: flag,
  grace(value, place) {
    const ms = duration(value, place);
    return ms >= 1 && ms <= 3_600_000 ? ms : refuse(place, value, 'a duration from 1 ms to an hour');
  },
});

function checkPool(pool: unknown): DriverPool & { [BOUND]?: Checkouts } {
  if (!isRecord(pool) || typeof pool.newClient !== 'function' || !Array.isArray(pool._pendingQueue)) {
    // The value is not quoted: a client, a config or a URL would show its password.
    const kind = isRecord(pool) ? `an instance of ${pool.constructor?.name ?? 'Object'}` : typeof pool;
    throw new TimeboxConfigError(`bindPool(): pool must be a Pool of pg 8, but is ${kind}`);
  }
  const driver = pool as unknown as DriverPool;
  if (!('_handleReadyForQuery' in driver.Client.prototype)) {
    throw new TimeboxConfigError("bindPool(): the pool must use pg's JavaScript client, not pg-native");
  }
  return driver;
}

/**
 * Makes a node-postgres pool obey scopes, and returns it. When a scope aborts, its queries are cancelled on
 * the server and its waits for a connection end. Binding a pool again only replaces the options.
 */
export function bindPool<P extends Pool>(pool: P, options: BindPoolOptions = {}): P {
  const driver = checkPool(pool);
  const settings = { reclaim: false, grace: 2000, ...parseOptions(options, 'bindPool()') };
  const bound = driver[BOUND];
  if (bound) bound.settings = settings;
  else Object.defineProperty(driver, BOUND, { value: new Checkouts(driver, settings) });
  return pool;
}

import { duration, fields, flag, isRecord, refuse, type Duration } from '../../core/src/index.js';

/** The options of `bindPool`. */
export interface BindPoolOptions {
  /**
   * Closes a connection that is still checked out when the scope that took it ends. After an abort that is done
   * anyway. Default: `false`.
   */
  reclaim?: boolean;
  /**
   * How long after an abort the server has to end the query, or to finish a `COMMIT` or `ROLLBACK`. Then the socket is closed.
   * From 1 ms to an hour. Default: `'2s'`.
   */
  grace?: Duration;
}

export interface PoolSettings {
  reclaim: boolean;
  grace: number;
}

const parseOptions = fields<PoolSettings>({
  reclaim: flag,
  grace(value, place) {
    const ms = duration(value, place);
    return ms >= 1 && ms <= 3_600_000 ? ms : refuse(place, value, 'a duration from 1 ms to an hour');
  },
});

/**
 * Binds the pool, or replaces the settings of its binding. That is kept on the pool under `key`, so that a second
 * copy of this package finds it too.
 */
export function bindOnce(
  pool: object,
  key: symbol,
  options: unknown,
  bind: (settings: PoolSettings) => { settings: PoolSettings },
): void {
  const settings = { reclaim: false, grace: 2000, ...parseOptions(options, 'bindPool()') };
  const bound = Reflect.get(pool, key) as { settings: PoolSettings } | undefined;
  if (bound) bound.settings = settings;
  else Object.defineProperty(pool, key, { value: bind(settings) });
}

/** For an error about a wrong pool. The value is not quoted: a client, a config or a URL would show its password. */
export function kindOfPool(pool: unknown): string {
  return isRecord(pool) ? `an instance of ${pool.constructor?.name ?? 'Object'}` : typeof pool;
}

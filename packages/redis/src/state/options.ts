import { numberWhere, period, refuse, type Duration } from '../../../core/src/index.js';
import type { Connector } from '../connection/connector.js';
import { parseStoreOptions, type RedisConnection } from '../connection/options.js';

/** Options of `redisStateStore`. */
export interface RedisStateStoreOptions {
  /** Where Redis is. It has no default. */
  connection: RedisConnection;
  /** Begins every key and channel. Instances with the same prefix share their state. Default: `'timebox'`. */
  prefix?: string;
  /** The longest that a call waits for Redis, at most a minute. After that Redis counts as down. Default: 250 ms. */
  timeout?: Duration;
  /** The part of each shared rate limit that this instance admits without Redis: `1 / 3` for one of three. Default: 1. */
  localShare?: number;
}

export interface StateStoreSettings {
  connection: Connector;
  prefix: string;
  timeout: number;
  localShare: number;
}

export function parseStateStoreOptions(options: unknown): StateStoreSettings {
  const given = parseStoreOptions<Omit<StateStoreSettings, 'connection'>>(
    {
      prefix: (value, place) =>
        typeof value === 'string' && /^[^{}]+$/.test(value)
          ? value
          : refuse(place, value, 'text that is not empty and has no braces'),
      timeout(value, place) {
        const ms = period(value, place);
        return ms <= 60_000 ? ms : refuse(place, value, 'at most a minute');
      },
      localShare: numberWhere((value) => value > 0 && value <= 1, 'a number above 0 and at most 1'),
    },
    options,
    'redisStateStore()',
  );
  return { prefix: 'timebox', timeout: 250, localShare: 1, ...given };
}

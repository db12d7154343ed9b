import type { StateStore, StoreFactory } from '../../../core/src/index.js';
import { RedisLink } from './link.js';
import { parseStateStoreOptions, type RedisStateStoreOptions } from './options.js';

/**
 * Keeps shared breakers and rate limits in Redis. Give it to `TimeboxModule` as `stateStore`: the application
 * connects when it boots, and disconnects when it closes.
 */
export function redisStateStore(options: RedisStateStoreOptions): StateStore {
  const settings = parseStateStoreOptions(options);
  const store: StoreFactory = {
    isStateStore: true,
    createLink: (reporter) => new RedisLink(settings, reporter),
  };
  return store;
}

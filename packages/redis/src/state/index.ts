export type { RedisConnection } from '../connection/options.js';
export type { RedisStateStoreOptions } from './options.js';
export { redisStateStore } from './redis-state-store.js';

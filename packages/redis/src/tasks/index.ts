export { redisTaskStore, type RedisTaskStoreOptions } from './redis-task-store.js';

/** The folder of test/neighbours that installs the oldest BullMQ and ioredis. A run that picks its Nest has none. */
export const OLDEST_REDIS_FOLDERS = process.env.NEST === undefined ? ['oldest-redis'] : [];

import { period, refuse, type Duration } from '../../../core/src/index.js';
import type { TaskStore, TaskStoreSession } from '../../../tasks/src/index.js';
import { parseStoreOptions, type RedisConnection } from '../connection.js';
import { Clients } from './clients.js';
import { Keys } from './keys.js';
import { RedisSession } from './session.js';

/** Options of {@link redisTaskStore}. */
export interface RedisTaskStoreOptions {
  connection: RedisConnection;
  /** Begins every key. Applications with one prefix share their tasks. Default: `'timebox'`. */
  prefix?: string;
  /**
   * About how long after an instance has died its handlers' tasks go to another. An instance whose event loop
   * is blocked for a quarter of this may be taken for dead. From 1 s to 1 h. Default: `'30s'`.
   */
  recoverAfter?: Duration;
}

const PLACE = 'redisTaskStore()';

/** Keeps tasks in Redis or Redis Cluster, with their deadlines as BullMQ's delayed jobs. Needs `bullmq`. */
export function redisTaskStore(options: RedisTaskStoreOptions): TaskStore {
  const {
    connection,
    prefix = 'timebox',
    recoverAfter = 30_000,
  } = parseStoreOptions<{ prefix: string; recoverAfter: number }>(
    {
      prefix: (value, place) =>
        typeof value === 'string' && /^[\w.:-]{1,100}$/.test(value)
          ? value
          : refuse(place, value, "1 to 100 letters, digits, '_', '.', ':' or '-'"),
      recoverAfter: (value, place) => {
        const ms = period(value, place);
        return ms >= 1000 && ms <= 3_600_000 ? ms : refuse(place, value, 'from a second to an hour');
      },
    },
    options,
    PLACE,
  );
  // An empty hash tag would make Redis Cluster ignore ours.
  if (/^[^{]*\{\}/.test(connection.keyPrefix))
    refuse(`${PLACE}: connection.keyPrefix`, connection.keyPrefix, "text without '{}'");
  const keys = new Keys(connection.keyPrefix + prefix);
  return {
    durable: true,
    open: ({ timeout, report }): TaskStoreSession =>
      new RedisSession(new Clients(connection, timeout, report), keys, recoverAfter, report),
  };
}

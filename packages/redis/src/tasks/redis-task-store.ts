import { isRecord, period, refuse, TimeboxConfigError, type Duration } from '../../../core/src/index.js';
import type { TaskAlarms, TaskStore, TaskStoreSession } from '../../../tasks/src/index.js';
import type { AlarmsFactory } from '../../../tasks/src/internal.js';
import { parseStoreOptions, type RedisConnection } from '../connection/options.js';
import { checkBullMQ } from './bullmq/queues.js';
import { Clients } from './clients.js';
import { Keys } from './keys.js';
import { RedisSession } from './session.js';

/** Options of {@link redisTaskStore}. */
export interface RedisTaskStoreOptions {
  connection: RedisConnection;
  /** Begins every key. Applications with one prefix share their tasks. Default: `'timebox'`. */
  prefix?: string;
  /**
   * The lease that a handler's run holds on its task: at most this long after an instance has died, the task goes
   * to another. A run whose lease cannot be renewed in that time is aborted. From 1 s to 1 h. Default: `'30s'`.
   */
  recoverAfter?: Duration;
  /** What wakes the handlers, such as `rocketMqAlarms()`. Default: BullMQ's delayed jobs, which need `bullmq`. */
  alarms?: TaskAlarms;
}

const PLACE = 'redisTaskStore()';

/** Keeps tasks in Redis: alone, behind Sentinel or as a cluster. */
export function redisTaskStore(options: RedisTaskStoreOptions): TaskStore {
  const {
    connection,
    prefix = 'timebox',
    recoverAfter = 30_000,
    alarms,
  } = parseStoreOptions<{ prefix: string; recoverAfter: number; alarms: AlarmsFactory }>(
    {
      prefix: (value, place) =>
        typeof value === 'string' && /^[\w.:-]{1,100}$/.test(value)
          ? value
          : refuse(place, value, "1 to 100 letters, digits, '_', '.', ':' or '-'"),
      recoverAfter: (value, place) => {
        const ms = period(value, place);
        return ms >= 1000 && ms <= 3_600_000 ? ms : refuse(place, value, 'from a second to an hour');
      },
      alarms: (value, place) => {
        if (isRecord(value) && value.isTaskAlarms === true) return value as unknown as AlarmsFactory;
        // Not quoted: it may be the broker's options, with their credentials.
        throw new TimeboxConfigError(`${place} must be what rocketMqAlarms() gives`);
      },
    },
    options,
    PLACE,
  );
  // An empty hash tag would make Redis Cluster ignore ours.
  if (/^[^{]*\{\}/.test(connection.keyPrefix))
    refuse(`${PLACE}: connection.keyPrefix`, connection.keyPrefix, "text without '{}'");
  if (!alarms) checkBullMQ();
  const keys = new Keys(connection.keyPrefix + prefix);
  return {
    durable: true,
    open: ({ timeout, report }): TaskStoreSession =>
      new RedisSession({
        clients: new Clients(connection, timeout, report),
        keys,
        recoverAfter,
        alarms,
        report,
      }),
  };
}

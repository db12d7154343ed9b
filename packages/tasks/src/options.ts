import type { FactoryProvider, ModuleMetadata } from '@nestjs/common';
import {
  callback,
  fields,
  finiteDuration,
  isRecord,
  numberWhere,
  period,
  refuse,
  timeLimit,
  wholeNumber,
  within,
  type Duration,
  type Parser,
} from '../../core/src/index.js';
import { memoryTaskStore } from './memory/memory-store.js';
import type { TaskStore } from './store.js';

/** How `@OnTaskTimeout` handlers are run. */
export interface CompensationOptions {
  /**
   * The limit of one run. A handler that goes on after it keeps its task for up to ten times as long again, and an
   * hour at most. Default: `'30s'`.
   */
  timeout?: Duration;
  /** Runs that may fail before the task is kept as failed. Default: 10. */
  maxAttempts?: number;
  /** The wait after the first failure. It doubles with each, and up to half is taken off at random. Default: `'1s'`. */
  delay?: Duration;
  /** The longest wait. Default: `'5m'`. */
  maxDelay?: Duration;
  /** Runs at once, for each kind on each instance. Default: 10. */
  concurrency?: number;
}

/** Options of `TaskTimeoutsModule.forRoot`. */
export interface TaskTimeoutsOptions {
  /** Default: `memoryTaskStore()`, whose tasks a restart loses. */
  store?: TaskStore;
  /** How long an operation waits for the store before it fails. Default: `'5s'`. */
  storeTimeout?: Duration;
  /** How long an ended task keeps its status and its id. Default: `'24h'`. */
  keepFor?: Duration;
  /** The largest `data`, as JSON in UTF-8. Default: 65,536. */
  maxDataBytes?: number;
  compensation?: CompensationOptions;
}

/** Options of `TaskTimeoutsModule.forRootAsync`. */
export interface TaskTimeoutsAsyncOptions {
  imports?: ModuleMetadata['imports'];
  inject?: FactoryProvider['inject'];
  useFactory: (...dependencies: never[]) => TaskTimeoutsOptions | Promise<TaskTimeoutsOptions>;
}

type CompensationSettings = Record<keyof CompensationOptions, number>;

export interface Settings {
  store: TaskStore;
  storeTimeout: number;
  keepFor: number;
  maxDataBytes: number;
  compensation: CompensationSettings;
}

const TEN_YEARS = 3653 * 86_400_000;
/** Node fires a longer timer at once, and stores set timers of this length. */
const LONGEST_STORE_TIMEOUT = 3_600_000;

/** In whole ms, as stores keep them. */
function atMost(most: number, said: string, parse: Parser<number> = period): Parser<number> {
  return (value, place) => {
    const ms = Math.ceil(parse(value, place));
    return ms <= most ? ms : refuse(place, value, `at most ${said}`);
  };
}

function textUpTo(length: number): Parser<string> {
  return (value, place) =>
    typeof value === 'string' && value !== '' && value.length <= length
      ? value
      : refuse(place, value, `text of 1 to ${length} characters`);
}

export const taskKind = textUpTo(128);
export const taskId = textUpTo(512);
export const taskTimeout = atMost(TEN_YEARS, 'ten years');
const wait = atMost(TEN_YEARS, 'ten years', finiteDuration);

const parseFields = fields<Omit<Settings, 'compensation'> & { compensation: Partial<CompensationSettings> }>({
  store: (value, place) =>
    isRecord(value) && typeof value.open === 'function'
      ? (value as unknown as TaskStore)
      : refuse(place, value, 'a task store, such as redisTaskStore({ connection })'),
  storeTimeout: atMost(LONGEST_STORE_TIMEOUT, 'an hour'),
  keepFor: taskTimeout,
  maxDataBytes: wholeNumber(1),
  compensation: fields<CompensationSettings>({
    timeout: timeLimit,
    maxAttempts: wholeNumber(1, 'or Infinity'),
    delay: wait,
    maxDelay: wait,
    concurrency: wholeNumber(1),
  }),
});

export function parseOptions(options: unknown, place: string): Settings {
  const { store = memoryTaskStore(), compensation, ...given } = parseFields(options, place);
  return {
    store,
    storeTimeout: 5000,
    keepFor: 86_400_000,
    maxDataBytes: 65_536,
    ...given,
    compensation: {
      timeout: 30_000,
      maxAttempts: 10,
      delay: 1000,
      maxDelay: 300_000,
      concurrency: 10,
      ...compensation,
    },
  };
}

const list = <T>(value: unknown, place: string): T =>
  Array.isArray(value) ? (value as T) : refuse(place, value, 'an array');

const parseAsync = fields<TaskTimeoutsAsyncOptions>({ imports: list, inject: list, useFactory: callback });

export function checkAsyncOptions(options: unknown, place: string): void {
  callback(parseAsync(options, place).useFactory, within(place, 'useFactory'));
}

export const parseTaskOptions = fields<{ timeout: number; data: unknown }>({
  timeout: taskTimeout,
  data: (value) => value,
});

export const parsePageOptions = fields<{ limit: number; after: string }>({
  limit: numberWhere((n) => Number.isInteger(n) && n >= 1 && n <= 1000, 'a whole number from 1 to 1000'),
  after: taskId,
});

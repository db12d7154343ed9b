import type {
  CanActivate,
  InjectionToken,
  ModuleMetadata,
  OptionalFactoryDependency,
  Type,
} from '@nestjs/common';
import type { Registry } from 'prom-client';
import {
  callback,
  duration,
  entries,
  fields,
  finiteDuration,
  flag,
  headerName,
  oneOf,
  orFalse,
  parseLayer,
  parseStateStore,
  period,
  readNumber,
  refuse,
  timeLimit,
  type Duration,
  type Layer,
  type Parser,
  type PolicyOptions,
  type SheddingSettings,
  type StateStore,
  type StoreFactory,
} from '../../../core/src/index.js';
import type { MetricsRegistry } from '../../../prometheus/src/index.js';
import { guardList, routePath } from './route-options.js';
import { parseWeave, type Rule, type WeaveRule } from './weave-rules.js';

/** Where the metrics go. */
export interface MetricsOptions<R extends MetricsRegistry = InstanceType<typeof Registry>> {
  /** Default: the default registry of prom-client, and that of `@prometheus-io/client` where it is installed. */
  registry?: R;
  /** Put before every metric's name. Default: `'timebox_'`. */
  prefix?: string;
  /** The histograms' upper bounds in seconds, ascending. Default: 5 ms to 60 s. */
  buckets?: readonly number[];
  /** Gives a method or a route no series until its first call, which `increase()` then misses. Default: false. */
  lazy?: boolean;
  /** Serves the registry at this path. Default: no route. */
  path?: string;
  /** Guards of that route. Default: none. */
  guards?: readonly (Type<CanActivate> | CanActivate)[];
}

/** Options of `TimeboxModule`. `R` is the type of `metrics.registry`, by default prom-client's. */
export interface TimeboxModuleOptions<R extends MetricsRegistry = InstanceType<typeof Registry>> {
  /** The limit of every request or message whose handler has none of its own. Not of jobs. Default: none. */
  requestTimeout?: Duration;
  /** Whether a client that leaves cancels its request. Default: `'safe'`, for GET, HEAD, OPTIONS and GraphQL queries. */
  abortOnDisconnect?: boolean | 'safe';
  /** The header in which HTTP callers give the whole ms that they will wait. It can only shorten a limit. Default: none. */
  deadlineHeader?: string;
  /**
   * After an abort has reached a method as an error, its further queries, requests and decorated calls, as in a
   * `catch` block, run for up to this long. Default: `'5s'` with `TimeboxBindModule`; otherwise none, so they are refused.
   */
  cleanUpTimeout?: Duration;
  /**
   * The header of an idempotency key. When a request that has it times out, the client gets its 504 on time, and your
   * interceptors hear how the handler really ends. Default: none.
   */
  idempotencyHeader?: string;
  /** The time that running work gets on `app.close()`, before it is aborted. Default: `'10s'`. */
  shutdownTimeout?: Duration;
  /**
   * While the event loop is behind by `maxDelay` (default `'50ms'`), HTTP requests wait for up to `maxWait` (default
   * `'100ms'`) before the guards, and the rest get 503. Default: false.
   */
  shedding?: boolean | { maxDelay?: Duration; maxWait?: Duration };
  /** Fills the gaps in policies that are on. It never turns one on. */
  defaults?: PolicyOptions;
  /** Named policies, for `@UsePolicy` and `TimeboxService`. */
  policies?: Record<string, PolicyOptions>;
  /** Settings that beat all others, by `'Class.method'` or by a policy's name. `*` stands for any text. */
  overrides?: Record<string, PolicyOptions>;
  /** Applies decorators to providers that nobody annotated. A later rule's settings beat an earlier one's. Default: none. */
  weave?: readonly WeaveRule[];
  /** `false`, for tests, turns off every policy but fallback, and `requestTimeout`. Aspects still run. Default: true. */
  enabled?: boolean;
  /** Allows `TimeboxService.injectFault`. Under `NODE_ENV=production` it must be `'production'`. Default: false. */
  faults?: boolean | 'production';
  /** Where breakers and rate limits with `shared: true` keep their state. Default: none. */
  stateStore?: StateStore;
  /** `false` publishes none. Default: on, in prom-client's default registry. */
  metrics?: MetricsOptions<R> | false;
}

/** Gives `TimeboxModule.forRootAsync` its options from a class. */
export interface TimeboxOptionsFactory<R extends MetricsRegistry = InstanceType<typeof Registry>> {
  createTimeboxOptions(): TimeboxModuleOptions<R> | Promise<TimeboxModuleOptions<R>>;
}

/** Options of `TimeboxModule.forRootAsync`: one of `useFactory`, `useClass` and `useExisting`. */
export interface TimeboxModuleAsyncOptions<
  R extends MetricsRegistry = InstanceType<typeof Registry>,
> extends Pick<ModuleMetadata, 'imports'> {
  inject?: (InjectionToken | OptionalFactoryDependency)[];
  useFactory?(
    this: void,
    ...dependencies: unknown[]
  ): TimeboxModuleOptions<R> | Promise<TimeboxModuleOptions<R>>;
  useClass?: Type<TimeboxOptionsFactory<R>>;
  useExisting?: Type<TimeboxOptionsFactory<R>>;
}

/** The module's options, checked. */
export interface ModuleSettings {
  requestTimeout: number;
  /** In lower case. */
  deadlineHeader?: string;
  /** In lower case. */
  idempotencyHeader?: string;
  cleanUpTimeout?: number;
  shutdownTimeout: number;
  abortOnDisconnect: boolean | 'safe';
  shedding?: SheddingSettings | false;
  defaults?: Layer;
  policies?: Map<string, Layer>;
  overrides?: Map<string, Layer>;
  weave?: Rule[];
  enabled: boolean;
  faults: boolean | 'production';
  stateStore?: StoreFactory;
  metrics: MetricsOptions<MetricsRegistry> | false;
}

const parseMetrics = fields<MetricsOptions<MetricsRegistry>>({
  registry: (value, place) =>
    typeof (value as Partial<MetricsRegistry> | null)?.registerMetric === 'function'
      ? (value as MetricsRegistry)
      : refuse(place, value, 'a prom-client Registry'),
  prefix: (value, place) =>
    typeof value === 'string' && /^([a-zA-Z_]\w*)?$/.test(value)
      ? value
      : refuse(place, value, 'letters, digits and underscores, not starting with a digit'),
  buckets(value, place) {
    const ascends = (bound: unknown, index: number, all: unknown[]): boolean =>
      typeof bound === 'number' && bound < Infinity && bound > ((all[index - 1] as number | undefined) ?? 0);
    const bounds = Array.isArray(value) ? Array.from(value, readNumber) : [];
    return bounds.length > 0 && bounds.every(ascends)
      ? (bounds as number[])
      : refuse(place, value, 'a list of seconds above zero, ascending');
  },
  lazy: flag,
  path: routePath,
  guards: guardList,
});

const parseShedding = fields<SheddingSettings>({ maxDelay: period, maxWait: period });

const parseFields = fields<ModuleSettings>({
  requestTimeout: timeLimit,
  deadlineHeader: headerName,
  idempotencyHeader: headerName,
  cleanUpTimeout: finiteDuration,
  shutdownTimeout: duration,
  abortOnDisconnect: oneOf<boolean | 'safe'>('safe', true, false),
  shedding: orFalse((value, place) => ({
    maxDelay: 50,
    maxWait: 100,
    ...(value === true ? {} : parseShedding(value, place)),
  })),
  defaults: parseLayer,
  policies: entries(parseLayer),
  overrides: entries(parseLayer),
  weave: parseWeave,
  enabled: flag,
  faults: oneOf<boolean | 'production'>(true, false, 'production'),
  stateStore: parseStateStore,
  metrics: orFalse((value, place) => {
    const metrics = value === true ? {} : parseMetrics(value, place);
    if (metrics.guards && !metrics.path)
      refuse(`${place}.path`, undefined, 'set for the guards to have a route');
    return metrics;
  }),
});

export function parseModuleOptions(options: unknown, place: string): ModuleSettings {
  return {
    requestTimeout: Infinity,
    shutdownTimeout: 10_000,
    abortOnDisconnect: 'safe',
    enabled: true,
    faults: false,
    metrics: {},
    ...parseFields(options, place),
  };
}

const list: Parser<never[]> = (value, place) =>
  Array.isArray(value) ? (value as never[]) : refuse(place, value, 'a list');

const parseAsyncFields = fields<TimeboxModuleAsyncOptions>({
  imports: list,
  inject: list,
  useFactory: callback,
  useClass: callback,
  // Any injection token will do, and Nest reports one that it cannot resolve.
  useExisting: (value) => value as Type<TimeboxOptionsFactory>,
});

export function checkAsyncOptions(options: unknown, place: string): void {
  const { useFactory, useClass, useExisting } = parseAsyncFields(options, place);
  if ([useFactory, useClass, useExisting].filter(Boolean).length !== 1)
    refuse(`${place}: options`, options, 'given exactly one of useFactory, useClass and useExisting');
}

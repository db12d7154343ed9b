import 'reflect-metadata';
import { afterEach, beforeEach, expect, jest } from '@jest/globals';
import type { INestApplicationContext, Provider } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TimeboxModule, TimeboxService, type TimeboxEvent, type TimeboxModuleOptions } from 'nestjs-timebox';
import { Registry } from 'prom-client';
import { defer, lastValueFrom, Observable } from 'rxjs';

type Body = (...args: any[]) => unknown;
type Decorator = (target: any, key: string, descriptor: PropertyDescriptor) => unknown;

/** One kind of result. A scenario is written once, as a body, and each kind makes a method of it. */
export interface Kind {
  name: string;
  returnType?: unknown;
  method(body: Body): Body;
  /** Consumes a result to its end, and gives its last value. */
  consume(result: any): Promise<unknown>;
}

export async function collect<T>(source: AsyncIterable<T>): Promise<T[]> {
  const values: T[] = [];
  for await (const value of source) values.push(value);
  return values;
}

const observable: Kind = {
  name: 'Observable',
  returnType: Observable,
  method: (body) =>
    function (this: unknown, ...args) {
      return defer(async () => body.apply(this, args));
    },
  consume: (result) => lastValueFrom(result),
};

export const KINDS: Kind[] = [
  {
    name: 'promise',
    method: (body) =>
      async function (this: unknown, ...args) {
        return body.apply(this, args);
      },
    consume: (result) => result,
  },
  observable,
  { ...observable, name: 'undeclared Observable', returnType: undefined },
  {
    name: 'async iterable',
    method: (body) =>
      async function* (this: unknown, ...args) {
        yield await body.apply(this, args);
      },
    consume: async (result) => (await collect(result)).at(-1),
  },
];

/** Makes `Subject.call` from a function, under decorators listed top to bottom. */
export function decorate(
  decorators: Decorator[],
  method: Body,
  returnType?: unknown,
): (...args: any[]) => any {
  class Subject {
    declare call: Body;
  }
  const descriptor = { value: method, writable: true, configurable: true };
  if (returnType) Reflect.defineMetadata('design:returntype', returnType, Subject.prototype, 'call');
  for (const decorator of decorators.toReversed()) decorator(Subject.prototype, 'call', descriptor);
  Object.defineProperty(Subject.prototype, 'call', descriptor);
  const instance = new Subject();
  return (...args) => instance.call(...args);
}

/** A decorated method of this kind, as a function that calls it and consumes its result. */
export function subject(kind: Kind, decorators: Decorator[], body: Body) {
  const call = decorate(decorators, kind.method(body), kind.returnType);
  return (...args: unknown[]) => kind.consume(call(...args));
}

export type Settled = { value?: any; error?: any; after?: number };

/** Watches a promise. The object stays empty while it is pending. */
export function watch(promise: PromiseLike<unknown>): Settled {
  const start = performance.now();
  const settled: Settled = {};
  promise.then(
    (value) => Object.assign(settled, { value, after: performance.now() - start }),
    (error) => Object.assign(settled, { error, after: performance.now() - start }),
  );
  return settled;
}

export const advance = (ms: number) => jest.advanceTimersByTimeAsync(ms);

/** Runs the fake clock until no timer is left, and tells how and when the promise settled. */
export async function settle(promise: PromiseLike<unknown>): Promise<Settled> {
  const settled = watch(promise);
  await jest.runAllTimersAsync();
  return settled;
}

/** Ends after `ms`, whatever the signal says. */
export const busyFor = (ms: number) => new Promise<void>((resolve) => setTimeout(resolve, ms));

/** Lets time pass with no timer firing, as a blocked event loop does. */
export function block(ms: number): void {
  const read = performance.now.bind(performance);
  performance.now = () => read() + ms;
}

export const failing = (error: unknown = new Error('down')) =>
  jest.fn((..._args: unknown[]): unknown => {
    throw error;
  });

/**
 * Gives each test of a file a fresh application and fake timers. Afterwards it checks that no call is left in
 * flight, abandoned, waiting or holding a slot.
 */
export function useApplication(options: TimeboxModuleOptions = {}, providers: Provider[] = []) {
  let context: INestApplicationContext;
  let registry: Registry;
  const app = {
    service: undefined as unknown as TimeboxService,
    events: [] as TimeboxEvent[],
    errors: [] as string[],
    /** The sum of a metric's series that have these labels. */
    async count(name: string, labels: Record<string, string> = {}): Promise<number> {
      const { values } = await registry.getSingleMetric(`timebox_${name}`)!.get();
      return values
        .filter((series) => Object.entries(labels).every(([key, value]) => series.labels[key] === value))
        .reduce((sum, { value }) => sum + value, 0);
    },
  };
  beforeEach(async () => {
    registry = new Registry();
    app.events = [];
    app.errors = [];
    context = await NestFactory.createApplicationContext(
      {
        module: class Root {},
        imports: [TimeboxModule.forRoot({ ...options, metrics: { registry } })],
        providers,
      },
      { abortOnError: false, logger: { log() {}, warn() {}, error: (line) => app.errors.push(line) } },
    );
    app.service = context.get(TimeboxService);
    app.service.events$.subscribe((event) => app.events.push(event));
    jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask'] });
  });
  afterEach(async () => {
    await jest.runAllTimersAsync();
    jest.useRealTimers();
    const left = {
      inFlight: await app.count('calls_in_flight'),
      abandoned: await app.count('abandoned_calls'),
      slots: await app.count('bulkhead_running'),
      waiting: (await app.count('bulkhead_queued')) + (await app.count('rate_limit_waiting')),
    };
    await context.close();
    expect(left).toEqual({ inFlight: 0, abandoned: 0, slots: 0, waiting: 0 });
  });
  return app;
}

import 'reflect-metadata';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, jest } from '@jest/globals';
import type { INestApplicationContext } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { context, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import {
  Bulkhead,
  currentAttempt,
  Fallback,
  Monitor,
  Retryable,
  sleep,
  TimeboxModule,
  TimeboxService,
  Timeout,
} from 'nestjs-timebox';
import { TimeboxOtelModule, type OtelOptions } from 'nestjs-timebox/otel';
import { concatMap, defer, lastValueFrom, of, tap } from 'rxjs';
import { decorate, failing, KINDS, settle, subject } from '../support/kinds.js';

const exporter = new InMemorySpanExporter();
const tracer = trace.getTracer('test');
const errors: string[] = [];
let app: INestApplicationContext;

async function open(options?: OtelOptions) {
  const imports = [
    TimeboxModule.forRoot({ metrics: false, faults: true }),
    TimeboxOtelModule.forRoot(options),
  ];
  const logger = { log() {}, warn() {}, error: (line: string) => errors.push(line) };
  app = await (await Test.createTestingModule({ imports }).setLogger(logger).compile()).init();
}

const spans = (name: string) => exporter.getFinishedSpans().filter((span) => span.name === name);
const leaf = (name = 'leaf') => tracer.startSpan(name).end();

/** Each span with its ancestors, as `root > child`, sorted. */
function paths() {
  const all = exporter.getFinishedSpans();
  const pathOf = (span: (typeof all)[number]): string => {
    if (!span.parentSpanContext) return span.name;
    const parent = all.find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId);
    return `${parent ? pathOf(parent) : 'missing'} > ${span.name}`;
  };
  return all.map(pathOf).sort();
}

const under = (name: string, fn: () => Promise<unknown>) =>
  tracer.startActiveSpan(name, (span) => fn().finally(() => span.end()));

beforeAll(() => {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  trace.setGlobalTracerProvider(
    new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }),
  );
});
afterAll(() => {
  context.disable();
  trace.disable();
});
beforeEach(async () => {
  await open();
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask'] });
});
afterEach(async () => {
  jest.useRealTimers();
  await app.close();
  exporter.reset();
});

describe.each(KINDS)('the span of a method that returns: $name', (kind) => {
  it('is one for the call, holds every attempt, and has an event for each timeout and retry', async () => {
    const call = subject(kind, [Timeout(100), Retryable({ delay: 10, jitter: 'none' })], async () => {
      const attempt = currentAttempt();
      await sleep(1);
      leaf(`attempt ${attempt}`);
      if (attempt === 1) await sleep(500);
      if (attempt === 2) throw Object.assign(new Error('secret'), { code: 'ECONNRESET' });
    });
    await settle(under('request', () => call('secret').then(() => leaf('afterwards'))));

    expect(paths()).toEqual([
      'request',
      'request > Subject.call',
      'request > Subject.call > attempt 1',
      'request > Subject.call > attempt 2',
      'request > Subject.call > attempt 3',
      'request > afterwards',
    ]);
    const [{ attributes, events, status }] = spans('Subject.call');
    expect(attributes).toMatchObject({ 'timebox.outcome': 'success', 'timebox.attempts': 3 });
    expect(status.code).toBe(SpanStatusCode.UNSET);
    expect(events).toMatchObject([
      { name: 'timebox.timeout', attributes: { 'timebox.attempt': 1, 'timebox.timeout_ms': 100 } },
      { name: 'timebox.retry', attributes: { 'timebox.attempt': 1, 'timebox.delay_ms': 10 } },
      { name: 'timebox.retry', attributes: { 'timebox.attempt': 2, 'error.type': 'Error ECONNRESET' } },
    ]);
    expect(JSON.stringify([attributes, events, status])).not.toContain('secret');
  });

  it("stays under its own caller when it was queued behind another's, and shows a refusal", async () => {
    const call = subject(kind, [Bulkhead({ maxConcurrent: 1, maxQueue: 1 })], async (name) => {
      await sleep(10);
      leaf(`work of ${name}`);
    });
    await settle(Promise.allSettled(['a', 'b', 'c'].map((name) => under(name, () => call(name)))));

    expect(paths().filter((path) => path.includes('work'))).toEqual([
      'a > Subject.call > work of a',
      'b > Subject.call > work of b',
    ]);
    expect(spans('Subject.call')[0]).toMatchObject({
      status: { code: SpanStatusCode.ERROR },
      attributes: { 'timebox.outcome': 'rejected', 'error.type': 'BulkheadFullError BULKHEAD_FULL' },
      events: [{ name: 'timebox.rejected', attributes: { 'timebox.name': 'Subject.call' } }],
    });
  });

  it('holds inner calls and the fallback', async () => {
    const inner = subject(kind, [Timeout(100)], failing());
    await settle(subject(kind, [Fallback(() => leaf('cache'))], () => inner())());
    expect(paths()).toEqual(['Subject.call', 'Subject.call > Subject.call', 'Subject.call > cache']);
    expect(spans('Subject.call').map(({ attributes }) => attributes['timebox.outcome'])).toEqual([
      'error',
      'fallback',
    ]);
  });
});

it("does not hold what an Observable's subscriber does", async () => {
  const call = decorate([Timeout(100)], () => of(1));
  await settle(under('request', () => lastValueFrom(call().pipe(concatMap(async () => leaf('next'))))));
  expect(paths()).toEqual(['request', 'request > Subject.call', 'request > next']);
});

it("logs what a given provider's processor throws, and keeps the call's result", async () => {
  await app.close();
  const processor = {
    onStart() {},
    onEnd: failing(),
    forceFlush: async () => {},
    shutdown: async () => {},
  };
  await open({ tracerProvider: new BasicTracerProvider({ spanProcessors: [processor] }) });
  expect(await settle(subject(KINDS[0], [Timeout(100)], () => 7)())).toMatchObject({ value: 7 });
  expect(errors).toEqual(['OpenTelemetry: the tracer threw: Error']);
});

it('stops the boot without TimeboxModule, and for a wrong option', async () => {
  const boot = (options?: object) =>
    Test.createTestingModule({ imports: [TimeboxOtelModule.forRoot(options)] }).compile();
  await expect(boot()).rejects.toThrow('TimeboxOtelModule needs TimeboxModule.forRoot()');
  await expect(boot({ tracerProvider: 'jaeger' })).rejects.toThrow(
    /tracerProvider must be .* but is 'jaeger'/,
  );
});

it("notes hedges, joins, stale answers and faults, and puts a shared run's work under its first caller", async () => {
  const key = () => 'all';
  const timebox = app.get(TimeboxService);
  const policies = {
    name: 'Search',
    hedge: { delay: 1 },
    coalesce: { key },
    staleOnError: { key, maxAge: '1h' },
  };
  const client = timebox.wrap({ find: async () => (leaf(), sleep(50)) }, policies);
  const calls = Promise.all(['first', 'second'].map((name) => under(name, () => client.find())));
  await jest.advanceTimersByTimeAsync(50);
  await calls;
  timebox.injectFault('Search.find', { error: new RangeError() });
  await client.find();
  expect(
    spans('Search.find').map(({ events }) => events.map(({ name, attributes }) => [name, attributes])),
  ).toEqual([
    [['timebox.hedge', { 'timebox.attempt': 1, 'timebox.delay_ms': 1 }]],
    [['timebox.coalesce', {}]],
    [
      ['timebox.fault', { 'timebox.attempt': 1, 'timebox.effect': 'error' }],
      ['timebox.stale', { 'error.type': 'RangeError', 'timebox.age_ms': expect.any(Number) }],
    ],
  ]);
  expect(paths().filter((path) => path.endsWith('leaf'))).toEqual(
    Array(2).fill('first > Search.find > leaf'),
  );
});

it("gives a woven Monitor's calls their spans, and keeps a subscriber's work out of them", async () => {
  class StockService {
    async count() {
      await Promise.resolve();
      leaf();
    }
    watch() {
      return defer(() => this.count());
    }
  }
  await app.close();
  const weave = [{ classes: '*Service', use: [Monitor()] }];
  const imports = [TimeboxModule.forRoot({ metrics: false, weave }), TimeboxOtelModule.forRoot()];
  app = await (await Test.createTestingModule({ imports, providers: [StockService] }).compile()).init();
  const stock = app.get(StockService);
  await under('request', () => lastValueFrom(stock.watch().pipe(tap(() => leaf('subscriber')))));
  expect(paths()).toEqual([
    'request',
    'request > StockService.watch',
    'request > StockService.watch > StockService.count',
    'request > StockService.watch > StockService.count > leaf',
    'request > subscriber',
  ]);
});

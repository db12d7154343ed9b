import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { map } from 'rxjs';
import { controlBreaker } from './breaker-control.js';
import { CancelledError } from '../errors/errors.js';
import type { PolicyOptions } from './order.js';
import { parseLayer } from './settings.js';
import { Callable } from '../results/callable.js';
import { sleep } from '../scope/ambient.js';
import { Runtime } from './runtime.js';

let runtime: Runtime;

beforeEach(() => {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask'] });
  runtime = new Runtime({ sink: { warn() {}, error() {} } });
});
afterEach(() => {
  jest.useRealTimers();
});

/** A method that gives its result or its error, and the ms that it took. */
function method(options: PolicyOptions, body: (ms: number) => unknown = sleep) {
  const layer = parseLayer(options, 'options');
  const operation = runtime.register({ className: 'Subject', methodName: 'call', layer });
  const callable = new Callable(operation, async (ms: number) => body(ms));
  return async (ms = 0) => {
    const start = performance.now();
    const result = await (callable.call(undefined, [ms]) as Promise<unknown>).catch((error) => error);
    return [result, performance.now() - start];
  };
}

async function drain(timeout: number) {
  const start = performance.now();
  const took = runtime.drain(timeout).then(() => performance.now() - start);
  await jest.runAllTimersAsync();
  return took;
}

const cancelled = expect.any(CancelledError);
const down = new Error('down');

describe('a shutdown', () => {
  it('lasts only as long as the running calls', async () => {
    const call = method({});
    const calls = Promise.all([call(10), call(30), call(20)]);
    expect(await drain(100)).toBe(30);
    expect(await calls).toEqual([10, 30, 20].map((ms) => [undefined, ms]));
  });

  it('cancels the calls that outlast it', async () => {
    const call = method({});
    const calls = Promise.all([call(500), call(10), call(500)]);
    expect(await drain(100)).toBe(100);
    expect(await calls).toEqual([
      [cancelled, 100],
      [undefined, 10],
      [cancelled, 100],
    ]);
  });

  it.each<[string, PolicyOptions]>([
    ['bulkhead', { bulkhead: { maxConcurrent: 1, maxQueue: 5 } }],
    ['rate limit', { rateLimit: { limit: 1, maxWait: '5s' } }],
  ])('cancels at once a call that a %s has queued, and queues no more', async (_name, options) => {
    const call = method(options);
    const calls = [call(50), call(50)];
    const drained = drain(100);
    calls.push(call(50));
    await drained;
    expect(await Promise.all(calls)).toEqual([
      [undefined, 50],
      [cancelled, 0],
      [expect.objectContaining({ code: expect.stringMatching(/BULKHEAD_FULL|RATE_LIMITED/) }), 0],
    ]);
  });

  it('ends a backoff, and lets no running call retry', async () => {
    const call = method({ retry: { jitter: 'none' } }, (ms) => sleep(ms).then(() => Promise.reject(down)));
    const calls = Promise.all([call(1), call(50)]);
    await jest.advanceTimersByTimeAsync(10);
    await drain(1000);
    expect(await calls).toEqual([
      [cancelled, 10],
      [down, 50],
    ]);
  });

  it('is neither a failure nor a success to a breaker, even one that fails on every error', async () => {
    const call = method({ circuitBreaker: { window: { calls: 2 }, failOn: () => true } }, (ms) =>
      ms ? sleep(ms) : Promise.reject(down),
    );
    const breaker = controlBreaker(runtime, 'Subject.call');
    await call();
    const interrupted = call(500);
    await drain(100);
    // Either verdict would have filled the window, with half of it failed.
    expect([await interrupted, breaker.state]).toEqual([[cancelled, 100], 'closed']);
    await call();
    expect(breaker.state).toBe('open');
  });

  it('keeps to its first deadline when it drains again', async () => {
    const call = method({});
    void call(60);
    await drain(100);
    const late = call(500);
    expect([await drain(100), await late]).toEqual([40, [cancelled, 40]]);
  });
});

it("counts a call's duration in the first bucket that holds it", async () => {
  await jest.advanceTimersByTimeAsync(5000);
  const call = method({});
  const calls = Promise.all([call(5), call(6), call(61_000)]);
  await jest.runAllTimersAsync();
  await calls;
  const { counts, sumSeconds } = runtime.statsFor('Subject', 'call').durations;
  expect(counts).toEqual([1, 1, ...Array(11).fill(0), 1]);
  expect(sumSeconds).toBeCloseTo(61.011, 6);
});

it('logs what a subscriber to events leaves unhandled, also behind a pipe', () => {
  const errors: string[] = [];
  runtime = new Runtime({ sink: { warn() {}, error: (line) => errors.push(line) } });
  const observer = { next: jest.fn(), complete: jest.fn() };
  const broken = runtime.events$.pipe(
    map(() => {
      throw down;
    }),
  );
  const error = jest.fn();
  runtime.events$.subscribe(observer);
  broken.subscribe({ error });
  broken.subscribe();
  runtime.emit({ type: 'circuit', name: 'db', state: 'open' });
  runtime.close();
  expect([observer.next, observer.complete].map(({ mock }) => mock.calls.length)).toEqual([1, 1]);
  expect(error.mock.calls).toEqual([[down]]);
  expect([errors, jest.getTimerCount()]).toEqual([['events$: a subscriber threw: Error'], 0]);
});

import { describe, expect, it } from '@jest/globals';
import { ForbiddenException, Injectable, NotFoundException } from '@nestjs/common';
import {
  Bulkhead,
  CircuitBreaker,
  Coalesce,
  Fallback,
  Hedge,
  RateLimit,
  Retryable,
  sleep,
  Timeout,
  UsePolicy,
  withTimeout,
} from 'nestjs-timebox';
import { concat, lastValueFrom, NEVER, of } from 'rxjs';
import { appsOnFakeTime, outcomeAfter } from '../support/fake-time.js';

const start = appsOnFakeTime();
const hang = () => sleep('1h');
const times = (count: number, call: () => Promise<unknown>) =>
  Promise.allSettled(Array.from({ length: count }, call));

/** Someone else's decorator, which waits before it calls the method. */
const Slowly =
  (ms: number): MethodDecorator =>
  (_target, _key, descriptor: PropertyDescriptor) => {
    const method = descriptor.value;
    descriptor.value = async function (...args: unknown[]) {
      await sleep(ms);
      return method.apply(this, args);
    };
  };

@Injectable()
class Stock {
  @Hedge({ delay: 10 }) @Timeout(100) async hedged(ms = 3_600_000) {
    await sleep(ms);
  }

  @Coalesce({ key: () => 'all' }) @Timeout(100) async shared() {
    await hang();
  }

  @CircuitBreaker({ name: 'stock', window: { calls: 2 }, openFor: '1h' }) @Timeout(100) async guarded() {
    await hang();
  }

  @RateLimit({ limit: 2, per: '1h' }) @Timeout(100) async limited() {
    await hang();
  }

  @Fallback({ value: 0 }) @Retryable({ delay: 1 }) @Timeout(100) async retried() {
    await hang();
  }

  @Retryable({ maxDuration: 100 }) @Slowly(200) @Timeout('1h') async wrapped() {}

  @Retryable({ maxDuration: 100 }) @Slowly(1) @Timeout('1h') async wrappedAndRunning() {
    await hang();
  }

  @Timeout('1h', { idle: 100 }) stream() {
    return concat(of(1), NEVER);
  }

  @Timeout('120s') async report(ms: number) {
    await sleep(ms);
  }

  @Timeout('1h') async passOn(body: () => Promise<unknown>) {
    await body();
  }

  @Bulkhead({ name: 'stock', maxConcurrent: 3 }) async narrow() {}
}

describe('when every attempt times out, so does every one of attempts_total', () => {
  it.each<[string, number, (stock: Stock) => Promise<unknown>]>([
    ['hedged', 10, (stock) => times(5, () => stock.hedged())],
    ['shared', 1, (stock) => times(30, () => stock.shared())],
    ['guarded', 2, (stock) => times(2, () => stock.guarded()).then(() => times(50, () => stock.guarded()))],
    ['limited', 2, (stock) => times(10, () => stock.limited())],
    ['retried', 3, (stock) => stock.retried()],
    ['wrapped', 2, (stock) => times(2, () => stock.wrapped())],
    ['wrappedAndRunning', 2, (stock) => times(2, () => stock.wrappedAndRunning())],
    ['stream', 1, (stock) => lastValueFrom(stock.stream())],
  ])('%s', async (method, attempts, run) => {
    const { it: stock, metric } = await start(Stock);
    await outcomeAfter(1000, run(stock));
    const read = (name: string) => metric(name, { method });
    expect([await read('attempts_total'), await read('timeouts_total')]).toEqual([attempts, attempts]);
    expect(await read('caller_timeouts_total')).toBe(0);
  });
});

it('counts a hedge that loses as an attempt, and a call that an aborted scope refuses as none', async () => {
  const { it: stock, metric } = await start(Stock);
  await outcomeAfter(500, Promise.all([stock.hedged(50), stock.hedged(5)]));
  await outcomeAfter(
    500,
    withTimeout(10, () => hang().catch(() => stock.hedged(5))),
  );
  expect([
    await metric('attempts_total', { method: 'hedged' }),
    await metric('calls_total', { method: 'hedged' }),
  ]).toEqual([3, 3]);
});

it('counts the successes that took more than half of their limit, beyond the last bucket too', async () => {
  const { it: stock, metric } = await start(Stock);
  await outcomeAfter(
    130_000,
    Promise.allSettled([1, 59_000, 61_000, 110_000, 125_000].map((ms) => stock.report(ms))),
  );
  expect(await metric('attempts_near_limit_total', { method: 'report' })).toBe(2);
});

it("counts a caller's timeout for each of the innermost calls, and for none that only waits for them", async () => {
  const { it: stock, metric } = await start(Stock);
  await outcomeAfter(
    100,
    withTimeout(50, () => stock.passOn(() => times(8, () => stock.report(1000)))),
  );
  expect(await metric('caller_timeouts_total', { method: 'report' })).toBe(8);
  expect(await metric('caller_timeouts_total')).toBe(8);
});

it.each([
  ['a 404', new NotFoundException(), 1],
  ['a 403 for our own caller', new ForbiddenException(), 1],
  ['a duplicate key', Object.assign(new Error(), { code: '23505', severity: 'ERROR' }), 1],
  ["a dependency's 401", Object.assign(new Error(), { response: { status: 401 } }), 0],
  ['a bug', new TypeError(), 0],
])('tells whether %s is a client error', async (_name, error, count) => {
  const { it: stock, metric } = await start(Stock);
  await outcomeAfter(
    0,
    stock.passOn(() => Promise.reject(error)),
  );
  expect([await metric('calls_total', { outcome: 'error' }), await metric('client_errors_total')]).toEqual([
    1,
    count,
  ]);
});

describe('a gauge falls to zero', () => {
  it('when configure turns off an open breaker, whose state is there when it is turned on again', async () => {
    const { timebox, metric } = await start(Stock);
    timebox.breaker('stock').open();
    timebox.configure({ 'Stock.report': { timeout: '1s' } });
    expect(await metric('circuit_state', { state: 'open' })).toBe(1);
    timebox.configure({ 'Stock.guarded': { circuitBreaker: false } });
    expect(await metric('circuit_state')).toBe(0);
    timebox.configure({ 'Stock.guarded': null });
    expect(await metric('circuit_state', { state: 'open' })).toBe(1);
  });

  it('only when the last user of a breaker has turned it off', async () => {
    @Injectable()
    class Prices {
      @UsePolicy('api') async one() {}
      @UsePolicy('api') async two() {}
    }
    const { timebox, metric } = await start(Prices, {
      timebox: { policies: { api: { circuitBreaker: {} } } },
    });
    timebox.breaker('api').open();
    timebox.configure({ 'Prices.one': { circuitBreaker: false } });
    expect(await metric('circuit_state', { state: 'open' })).toBe(1);
    timebox.configure({ api: { circuitBreaker: false } });
    expect(await metric('circuit_state', { state: 'open' })).toBe(0);
  });

  it('when it turns off a breaker that only a run with options of its own has used', async () => {
    const policies = { api: { circuitBreaker: { window: { calls: 1 } } } };
    const { timebox, metric } = await start(Stock, { timebox: { policies } });
    await outcomeAfter(
      20,
      timebox.run({ policy: 'api', timeout: 10 }, async () => hang()),
    );
    expect(await metric('circuit_state', { name: 'api', state: 'open' })).toBe(1);
    timebox.configure({ api: { circuitBreaker: false } });
    expect(await metric('circuit_state', { name: 'api', state: 'open' })).toBe(0);
  });

  it('when it turns off a bulkhead or a hedge', async () => {
    const { it: stock, timebox, metric } = await start(Stock);
    await outcomeAfter(10, stock.hedged(1));
    const read = async () => [await metric('bulkhead_capacity'), await metric('hedge_delay_seconds')];
    expect(await read()).toEqual([3, 0.01]);
    timebox.configure({ 'Stock.narrow': { bulkhead: false }, 'Stock.hedged': { hedge: false } });
    expect(await read()).toEqual([0, undefined]);
  });

  it('when a fault is undone after a run with options of its own', async () => {
    const { timebox, metric } = await start(Stock, { timebox: { faults: true, policies: { api: {} } } });
    const undo = timebox.injectFault('api', { latency: 1 });
    await outcomeAfter(
      20,
      timebox.run({ policy: 'api', timeout: 10 }, async () => undefined),
    );
    expect(await metric('faults_active')).toBe(1);
    undo();
    expect(await metric('faults_active')).toBe(0);
  });
});

it('gives one piece of advice for all the methods to which a rule of weave does the same', async () => {
  @Injectable()
  class LayeredService {
    async top() {
      await Promise.all([this.a(), this.b(), this.c(), this.d(), this.e(), this.own()]);
    }
    async a() {}
    async b() {}
    async c() {}
    async d() {}
    async e() {}
    @Timeout('5s') async own() {}
  }
  const weave = [{ classes: '*Service', use: [Timeout('5s')] }];
  const { it: service, timebox } = await start(LayeredService, { timebox: { weave } });
  await service.top();
  const advice = Object.fromEntries(timebox.advise().map(({ operation, message }) => [operation, message]));
  expect(advice).toEqual({
    'LayeredService.own': expect.not.stringContaining('weave'),
    'LayeredService.a': expect.stringMatching(
      /LayeredService.b, LayeredService.c, LayeredService.d and 1 more\.$/,
    ),
  });
});

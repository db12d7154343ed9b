import { Readable } from 'node:stream';
import { expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Post } from '@nestjs/common';
import {
  CancelledError,
  Coalesce,
  currentSignal,
  Hedge,
  sleep,
  TimeoutError,
  withTimeout,
  type PolicyOptions,
} from 'nestjs-timebox';
import { appsOnFakeTime, outcomeAfter, pass } from '../support/fake-time.js';

const start = appsOnFakeTime();

/** Each attempt takes the next step: that many ms, and then a failure if it is negative. */
@Injectable()
class Search {
  signals: AbortSignal[] = [];

  @Hedge({ delay: 100 })
  async find(steps: number[], _body?: unknown) {
    const step = steps.shift() ?? 1;
    this.signals.push(currentSignal());
    await sleep(Math.abs(step));
    if (step < 0) throw new Error(`failed after ${-step}`);
    return step;
  }

  @Hedge({ delay: 200 })
  async outer(steps: number[]) {
    return this.find(steps);
  }

  @Hedge({ percentile: 0.9 })
  learned(ms: number) {
    this.signals.push(currentSignal());
    return sleep(ms);
  }
}

const startWith = (policies: PolicyOptions) =>
  start(Search, { timebox: { overrides: { 'Search.find': policies } } });
const aborted = ({ signals }: Search) => signals.map((signal) => signal.aborted);

it.each([
  { steps: [99], after: 99, outcome: 99, aborts: [false], wins: 0 },
  { steps: [500, 20], after: 120, outcome: 20, aborts: [true, false], wins: 1 },
  { steps: [150, 500], after: 150, outcome: 150, aborts: [false, true], wins: 0 },
  { steps: [-150, 100], after: 200, outcome: 100, aborts: [false, false], wins: 1 },
  { steps: [300, -10], after: 300, outcome: 300, aborts: [false, false], wins: 0 },
  { steps: [-300, -10], after: 300, outcome: new Error('failed after 300'), aborts: [false, false], wins: 0 },
  {
    steps: [-110, -200],
    after: 300,
    outcome: new Error('failed after 110'),
    aborts: [false, false],
    wins: 0,
  },
  { steps: [-50], after: 50, outcome: new Error('failed after 50'), aborts: [false], wins: 0 },
])('ends attempts of $steps ms after $after ms', async ({ steps, after, outcome, aborts, wins }) => {
  const { it, metric } = await start(Search);
  const call = it.find([...steps]);
  expect([await outcomeAfter(after - 1, call), await outcomeAfter(1, call)]).toEqual(['pending', outcome]);
  await pass(1000);
  expect(aborted(it)).toEqual(aborts);
  const counts = ['hedges_total', 'hedge_wins_total', 'calls_total', 'abandoned_calls'].map((name) =>
    metric(name),
  );
  expect(await Promise.all(counts)).toEqual([steps.length - 1, wins, 1, 0]);
});

it('starts each further hedge one delay after the last', async () => {
  const { it, events } = await startWith({ hedge: { maxHedges: 2 } });
  expect(await outcomeAfter(210, it.find([900, 900, 10]))).toBe(10);
  expect(aborted(it)).toEqual([true, true, false]);
  expect(events).toEqual(
    Array(2).fill({ type: 'hedge', operation: 'Search.find', attempt: 1, delayMs: 100 }),
  );
});

it('aborts every attempt with its caller', async () => {
  const { it } = await start(Search);
  expect(
    await outcomeAfter(
      150,
      withTimeout(150, () => it.find([900, 900])),
    ),
  ).toBeInstanceOf(TimeoutError);
  expect(aborted(it)).toEqual([true, true]);
});

it('waits for 100 attempts, and then hedges those beyond the percentile', async () => {
  const { it, metric } = await start(Search);
  await outcomeAfter(1000, Promise.all(Array.from({ length: 100 }, (_, n) => it.learned(10 * (n + 1)))));
  expect([it.signals.length, await metric('hedge_delay_seconds', { method: 'learned' })]).toEqual([
    100,
    undefined,
  ]);
  await outcomeAfter(2000, Promise.all([it.learned(895), it.learned(950)]));
  expect(it.signals).toHaveLength(103);
  expect(await metric('hedge_delay_seconds', { method: 'learned' })).toBeCloseTo(0.918, 1);
});

it('keeps to its budget, plus ten', async () => {
  const { it, metric } = await start(Search);
  await outcomeAfter(500, Promise.all(Array.from({ length: 200 }, () => it.find([500, 500]))));
  expect([await metric('hedges_total'), await metric('hedge_skips_total', { reason: 'budget' })]).toEqual([
    30, 170,
  ]);
});

it.each<PolicyOptions>([
  { bulkhead: { maxConcurrent: 1, maxQueue: 5 } },
  { rateLimit: { limit: 1, per: '1s', maxWait: '5s' } },
])('neither queues nor is refused by %j', async (policies) => {
  const { it, metric, events } = await startWith(policies);
  expect(await outcomeAfter(2000, it.find([2000, 1]))).toBe(2000);
  expect([events, await metric('hedge_skips_total', { reason: 'no_room' })]).toEqual([[], 1]);
});

it('counts no loser toward the breaker, and does not hedge a probe', async () => {
  const circuitBreaker = {
    name: 'search',
    window: { calls: 2 },
    minimumCalls: 2,
    failureRate: 0.5,
    openFor: '1s',
    probes: 2,
  };
  const { it, timebox } = await startWith({ circuitBreaker });
  for (let n = 0; n < 3; n++) await outcomeAfter(101, it.find([900, 1]));
  expect([it.signals[0].reason, timebox.breaker('search').state]).toEqual([
    expect.any(CancelledError),
    'closed',
  ]);
  await outcomeAfter(1, it.find([-1]));
  await pass(1000);
  expect(await outcomeAfter(900, it.find([900, 1]))).toBe(900);
});

it('uses none of the attempts of a retry', async () => {
  const { it } = await startWith({ retry: { maxAttempts: 2, delay: 1, jitter: 'none' } });
  expect(await outcomeAfter(1000, it.find([-200, -10, 900, 7]))).toBe(7);
});

it('does not hedge beneath another hedged call', async () => {
  const { it, metric } = await start(Search);
  await outcomeAfter(900, it.outer([900, 900, 900, 900]));
  expect([it.signals.length, await metric('hedge_skips_total', { reason: 'nested' })]).toEqual([2, 2]);
});

@Injectable()
class Pages extends Search {
  @Hedge({ delay: 150 })
  async page(steps: number[], key: () => string) {
    return this.shared(key(), steps);
  }

  @Coalesce({ key: (key: string) => key })
  async shared(_key: string, steps: number[]) {
    return this.find(steps);
  }

  /** Like ky's, its promise has members. */
  @Hedge({ delay: 100 })
  request(steps: number[], cancelled: number[] = []) {
    const step = steps.shift() ?? 1;
    const done = sleep(Math.abs(step)).then(() => (step < 0 ? Promise.reject(new Error('failed')) : step));
    return Object.assign(done, {
      json: () => done.then(() => ({ step })),
      cancel: () => cancelled.push(step),
    });
  }
}

it('does not hedge beneath another hedged call, with a shared run between the two', async () => {
  const { it, metric } = await start(Pages);
  let keys = 0;
  expect(
    await outcomeAfter(
      900,
      it.page([900, 900, 1, 1], () => `key ${keys++}`),
    ),
  ).toBe(900);
  expect([it.signals.length, await metric('hedge_skips_total', { reason: 'nested' })]).toEqual([2, 2]);
});

it("hedges inside a shared run once its caller's hedge has joined that run", async () => {
  const { it } = await start(Pages);
  const call = it.page([900, 1], () => 'same');
  expect([await outcomeAfter(150, call), await outcomeAfter(51, call)]).toEqual(['pending', 1]);
  expect(it.signals).toHaveLength(2);
});

it('hedges inside a shared run for a caller who has no hedge of its own', async () => {
  const { it } = await start(Pages);
  const calls = Promise.all([it.page([900, 1], () => 'same'), it.shared('same', [])]);
  expect(await outcomeAfter(101, calls)).toEqual([1, 1]);
});

it.each([
  { steps: [150, 500], at: 200, winner: 150 },
  { steps: [150, 500], at: 120, winner: 150 },
  { steps: [500, 50], at: 200, winner: 50 },
  { steps: [500, 50], at: 120, winner: 50 },
  { steps: [300, -10], at: 120, winner: 300 },
  { steps: [300, -50], at: 120, winner: 300 },
])("gives the winner's json() at $at ms, of attempts of $steps ms", async ({ steps, at, winner }) => {
  const { it } = await start(Pages);
  const promise = it.request([...steps]);
  await pass(at);
  expect(await outcomeAfter(1000, promise.json())).toEqual({ step: winner });
});

it("gives the winner's json() to every caller of a shared run", async () => {
  const { it } = await start(Pages, {
    timebox: { overrides: { 'Pages.request': { coalesce: { key: () => 1 } } } },
  });
  await outcomeAfter(1, it.request([1]));
  const calls = [it.request([150, 500]), it.request([])].map((promise) => promise.json());
  expect(await outcomeAfter(1000, Promise.all(calls))).toEqual([{ step: 150 }, { step: 150 }]);
});

it('passes cancel() on to the promise of each attempt', async () => {
  const { it } = await start(Pages);
  const cancelled: number[] = [];
  const promise = it.request([500, 600], cancelled);
  await pass(120);
  promise.cancel();
  expect([await outcomeAfter(0, promise), cancelled]).toEqual([expect.any(CancelledError), [500, 600]]);
});

it('does not hedge a call that was given a stream', async () => {
  const { it } = await start(Search);
  expect(await outcomeAfter(900, it.find([900, 1], { body: Readable.from(['once']) }))).toBe(900);
});

it("leaves a class's hedge off a handler that is not safe to repeat", async () => {
  @Controller()
  @Hedge()
  class Orders {
    @Get()
    async list() {}
    @Post()
    async place() {}
  }
  const { timebox } = await start(Search, { controllers: [Orders] });
  const hedged = timebox
    .describe()
    .filter(({ operation, policies }) => operation.startsWith('Orders') && policies.hedge);
  expect(hedged.map(({ operation }) => operation)).toEqual(['Orders.list']);
});

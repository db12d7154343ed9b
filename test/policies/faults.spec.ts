import { describe, expect, it, jest } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Bulkhead, Retryable, Timeout, TimeoutError, UsePolicy } from 'nestjs-timebox';
import { lastValueFrom, of, type Observable } from 'rxjs';
import { appsOnFakeTime, outcomeAfter, pass } from '../support/fake-time.js';

const startOn = appsOnFakeTime();
const error = new Error('injected');

@Injectable()
class Payments {
  runs = 0;

  @Timeout('1s')
  @Bulkhead({ maxConcurrent: 1000 })
  async charge(_id?: string) {
    return ++this.runs;
  }

  @Retryable({ delay: 1 })
  refund() {
    return Promise.resolve(++this.runs);
  }

  @UsePolicy('bank')
  watch(): Observable<number> {
    return of(++this.runs);
  }
}

const start = (faults: boolean | 'production' = true) =>
  startOn(Payments, { timebox: { faults, policies: { bank: { timeout: '1m' } } } });

it('delays an attempt, shows, and is undone', async () => {
  const { it, timebox, metric, logs, events } = await start();
  const undo = timebox.injectFault('Payments.charge', { latency: 300 });
  const call = it.charge();
  expect([await outcomeAfter(299, call), await outcomeAfter(1, call)]).toEqual(['pending', 1]);
  expect([await metric('faults_active'), await metric('faults_total', { effect: 'latency' })]).toEqual([
    1, 1,
  ]);
  expect(events).toEqual([{ type: 'fault', operation: 'Payments.charge', attempt: 1, effect: 'latency' }]);
  undo();
  undo();
  expect([await it.charge(), await metric('faults_active')]).toEqual([2, 0]);
  expect(logs.warn).toEqual([
    "A fault is injected into 'Payments.charge': latency at a rate of 1, for 300 s",
    'Payments.charge met an injected fault (latency)',
    "The fault on 'Payments.charge' (latency) has ended, after 1 attempts met it",
  ]);
});

it('fails each attempt inside the retry, without running the method', async () => {
  const { it, timebox, metric } = await start();
  timebox.injectFault('*.refund', { error: () => error });
  expect(await outcomeAfter(100, it.refund())).toBe(error);
  expect([it.runs, await metric('faults_total')]).toEqual([0, 3]);
});

it('reaches a stream, through its named policy', async () => {
  const { it, timebox } = await start();
  timebox.injectFault('bank', { error });
  await expect(lastValueFrom(it.watch())).rejects.toBe(error);
  expect([it.runs, await it.charge()]).toEqual([0, 1]);
});

it('hangs until the timeout, and then holds no slot', async () => {
  const { it, timebox, metric } = await start();
  timebox.injectFault('Payments.charge', { hang: true });
  expect(await outcomeAfter(1000, it.charge())).toBeInstanceOf(TimeoutError);
  expect([it.runs, await metric('bulkhead_running'), await metric('abandoned_calls')]).toEqual([0, 0, 0]);
});

it('expires, and lets go of what hangs', async () => {
  const { it, timebox, metric } = await start();
  timebox.injectFault('Payments.refund', { hang: true });
  const call = it.refund();
  expect([await outcomeAfter(299_999, call), await outcomeAfter(1, call)]).toEqual(['pending', 1]);
  await pass(1);
  expect(await metric('faults_active')).toBe(0);
});

it('meets only its share of the calls that it picks', async () => {
  const { it, timebox } = await start();
  timebox.injectFault('Payments.charge', { error, rate: 0.25, when: (id) => id === 'test' });
  const failures = async (id: string) =>
    (await Promise.allSettled(Array.from({ length: 1000 }, () => it.charge(id)))).filter(
      ({ status }) => status === 'rejected',
    ).length;
  expect(await failures('real')).toBe(0);
  expect(Math.abs((await failures('test')) - 250)).toBeLessThan(90);
});

describe('a method that sends when it is called, and returns an Observable', () => {
  @Injectable()
  class Events {
    readonly sent: string[] = [];

    @Retryable({ delay: 1 })
    emit(tenant: string): Observable<string> {
      this.sent.push(tenant);
      return of(tenant);
    }
  }
  const startEvents = () => startOn(Events, { timebox: { faults: true } });

  it.each([{ error }, { latency: 10 }, { hang: true as const }])(
    'sends at once for the calls that a fault with %j does not pick',
    async (effect) => {
      const { it, timebox, logs } = await startEvents();
      timebox.injectFault('Events.emit', { ...effect, when: (tenant) => tenant === 'test' });
      for (const tenant of ['a', 'test', 'b']) it.emit(tenant);
      expect(it.sent).toEqual(['a', 'b']);
      await pass(1);
      expect(logs.warn.filter((line) => line.includes('Events.emit has not run'))).toHaveLength(1);
    },
  );

  it('sends for the share of calls that the rate leaves out', async () => {
    const { it, timebox } = await startEvents();
    timebox.injectFault('Events.emit', { error, rate: 0.25 });
    for (let n = 0; n < 1000; n++) it.emit('a');
    await pass(1);
    expect(Math.abs(it.sent.length - 750)).toBeLessThan(90);
  });

  it('has `when` asked once for each attempt', async () => {
    const { it, timebox, metric } = await startEvents();
    let asked = 0;
    timebox.injectFault('Events.emit', { error, when: () => ++asked <= 2 });
    expect(await outcomeAfter(100, lastValueFrom(it.emit('a')))).toBe('a');
    expect([asked, await metric('faults_total')]).toEqual([3, 2]);
    expect(await lastValueFrom(it.emit('b'))).toBe('b');
    expect([asked, it.sent]).toEqual([4, ['a', 'b']]);
  });
});

it.each([
  ['Payments.charge', { rate: 1.5, error }, 'injectFault(): rate must be a rate from 0 to 1, but is 1.5'],
  ['Payments.charge', { hang: true, for: '61m' }, "for must be at most an hour, but is '61m'"],
  ['Payments.charge', { hang: true, latency: 1 }, 'exactly one of latency, error and hang'],
  ['Payments.charge', {}, 'exactly one of latency, error and hang'],
  ['Payment.*', { hang: true }, "target['Payment.*'] names no decorated method"],
])('refuses %s with %j', async (target, options, message) => {
  const { timebox } = await start();
  expect(() => timebox.injectFault(target, options as any)).toThrow(message);
});

it('refuses the 101st fault', async () => {
  const { timebox } = await start();
  for (let n = 0; n < 100; n++) timebox.injectFault('*', { latency: 1 });
  expect(() => timebox.injectFault('*', { latency: 1 })).toThrow('100 faults are in force');
});

it.each([
  [false, 'test', 'needs faults: true'],
  [true, 'production', "needs faults: 'production'"],
  ['production', 'production', undefined],
] as const)('with faults: %p under NODE_ENV=%s', async (faults, NODE_ENV, message) => {
  const { it, timebox } = await start(faults);
  const env = jest.replaceProperty(process, 'env', { ...process.env, NODE_ENV });
  try {
    const inject = () => timebox.injectFault('*', { error });
    if (message) expect(inject).toThrow(message);
    else inject();
    expect(await it.charge().catch((thrown) => thrown)).toBe(message ? 1 : error);
  } finally {
    env.restore();
  }
});

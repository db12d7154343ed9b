import { expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Bulkhead, sleep, Timeout, withTimeout, type BulkheadOptions } from 'nestjs-timebox';
import { startApp } from '../support/app.js';
import { appsOnFakeTime, pass } from '../support/fake-time.js';

const start = appsOnFakeTime();

@Injectable()
class Search {
  running = new Map<string, number>();

  @Timeout('1s')
  @Bulkhead({ adaptive: true })
  async find(host: string, ms: number) {
    this.running.set(host, (this.running.get(host) ?? 0) + 1);
    await sleep(ms).finally(() => this.running.set(host, this.running.get(host)! - 1));
  }
}

const startWith = (bulkhead: BulkheadOptions) =>
  start(Search, { timebox: { overrides: { 'Search.find': { bulkhead } } } });

/** Makes these calls every 20 ms. */
async function drive(seconds: number, calls: () => Promise<unknown>[]) {
  for (let time = 0; time < seconds * 1000; time += 20) {
    void Promise.allSettled(calls());
    await pass(20);
  }
}
const times = (count: number, call: () => Promise<unknown>) => Array.from({ length: count }, call);

it('begins at 20, and grows with calls that stay fast, up to maxConcurrent', async () => {
  const { it, metric } = await startWith({ maxConcurrent: 60 });
  expect(await metric('bulkhead_adaptive_limit')).toBe(20);
  await drive(2, () => times(20, () => it.find('a', 100)));
  expect([
    await metric('bulkhead_adaptive_limit'),
    await metric('bulkhead_capacity'),
    it.running.get('a')! <= 60,
  ]).toEqual([60, 60, true]);
});

it('falls to min while calls time out, keeps that through a change of settings, and ends with adaptive: false', async () => {
  const { it, metric, timebox } = await startWith({ adaptive: { min: 3 } });
  await drive(6, () => [it.find('a', 5000)]);
  timebox.configure({ 'Search.find': { bulkhead: { maxQueue: 1 } } });
  expect([await metric('bulkhead_adaptive_limit'), it.running.get('a')! <= 3]).toEqual([3, true]);
  timebox.configure({ 'Search.find': { bulkhead: { adaptive: false, maxConcurrent: 7 } } });
  expect([await metric('bulkhead_adaptive_limit'), await metric('bulkhead_capacity')]).toEqual([
    undefined,
    7,
  ]);
});

it('learns a limit for each key', async () => {
  const { it, metric } = await startWith({ key: (host: string) => host });
  await drive(8, () => [it.find('down', 5000), it.find('up', 200)]);
  expect([await metric('bulkhead_adaptive_limit'), it.running.get('up')! >= 9]).toEqual([1, true]);
});

it('takes no lesson from a time limit that was spent before the slot', async () => {
  const { it, metric } = await startWith({});
  await drive(3, () => [withTimeout(300, () => sleep(290).then(() => it.find('a', 50)))]);
  expect(await metric('bulkhead_adaptive_limit')).toBe(20);
});

it('lets in those that wait as soon as it has grown', async () => {
  const { it } = await startWith({ adaptive: { initial: 2 }, maxQueue: 500 });
  let answered = 0;
  void Promise.allSettled(times(300, () => it.find('a', 20).then(() => answered++)));
  await pass(1000);
  // A fixed limit of 2 would have answered 100.
  expect(answered).toBeGreaterThan(200);
});

it.each([
  [
    { adaptive: { min: 5 }, maxConcurrent: 4 },
    'adaptive.min must be at most maxConcurrent, which is 4, but is 5',
  ],
  [{ adaptive: { initial: 0 } }, 'adaptive.initial must be a whole number of at least 1'],
])('stops the boot for %j', async (bulkhead, message) => {
  await startWith({});
  await expect(
    startApp({ providers: [Search], timebox: { overrides: { 'Search.find': { bulkhead } } } }),
  ).rejects.toThrow(message);
});

it('comes back within seconds of an outage, for calls that come in small batches', async () => {
  const { it, metric } = await startWith({});
  const batches = async (count: number, ms: number) => {
    for (let batch = 0; batch < count; batch++) {
      void Promise.allSettled(times(5, () => it.find('a', ms)));
      await pass(1010);
    }
    return metric('bulkhead_adaptive_limit');
  };
  expect(await batches(10, 5000)).toBe(1);
  expect(await batches(4, 20)).toBeGreaterThanOrEqual(5);
});

it('stops the boot when a bulkhead has the name under which shedding shows', async () => {
  const overrides = { 'Search.find': { bulkhead: { name: 'requests' } } };
  await expect(startApp({ providers: [Search], timebox: { shedding: true, overrides } })).rejects.toThrow(
    'give your own bulkhead another name',
  );
});

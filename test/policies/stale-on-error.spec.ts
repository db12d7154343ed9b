import { expect, it } from '@jest/globals';
import { Injectable, NotFoundException } from '@nestjs/common';
import {
  CircuitBreaker,
  Fallback,
  sleep,
  StaleOnError,
  Timeout,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import { startApp } from '../support/app.js';
import { appsOnFakeTime, outcomeAfter, pass } from '../support/fake-time.js';

const start = appsOnFakeTime();
const down = new Error('down');
const key = (id: string) => id;

@Injectable()
class Prices {
  @Fallback({ value: 'none' })
  @StaleOnError({ key, maxAge: '1m', maxKeys: 2, skipOn: [RangeError] })
  @Timeout('1s')
  async price(_id: string, result: unknown, ms = 0) {
    if (ms > 0) await sleep(ms);
    if (result instanceof Error) throw result;
    return result;
  }

  @StaleOnError({ key, maxAge: '1m' })
  @CircuitBreaker({ name: 'stock' })
  stock(id: string) {
    return Promise.resolve(id);
  }
}

it("answers with a key's last result until maxAge, as a fallback, and then lets the fallback answer", async () => {
  const { it, metric, events } = await start(Prices);
  for (const price of [1, 2]) await it.price('a', price);
  await pass(60_000);
  expect([await it.price('a', down), await it.price('b', down)]).toEqual([2, 'none']);
  await pass(1);
  expect(await it.price('a', down)).toBe('none');
  expect(events[0]).toEqual({ type: 'stale', operation: 'Prices.price', ageMs: 60_000, error: down });
  expect([await metric('stale_results_total'), await metric('calls_total', { outcome: 'fallback' })]).toEqual(
    [1, 3],
  );
});

it('answers for a timeout and for a refusal', async () => {
  const { it, timebox } = await start(Prices);
  await Promise.all([it.price('a', 1), it.stock('a')]);
  timebox.breaker('stock').open();
  expect([await outcomeAfter(1000, it.price('a', 2, 5000)), await it.stock('a')]).toEqual([1, 'a']);
});

it('answers for no client error, skipped error or cancellation', async () => {
  const { it, metric } = await start(Prices);
  await it.price('a', 1);
  await expect(it.price('a', new NotFoundException())).rejects.toBeInstanceOf(NotFoundException);
  expect(await it.price('a', new RangeError())).toBe('none');
  expect(
    await outcomeAfter(
      10,
      withTimeout(10, () => it.price('a', 2, 500)),
    ),
  ).toBeInstanceOf(TimeoutError);
  expect(await metric('stale_results_total')).toBe(0);
});

it('keeps the result of the call that began last', async () => {
  const { it } = await start(Prices);
  void it.price('a', 'older', 100);
  await pass(10);
  await it.price('a', 'newer');
  await pass(100);
  expect(await it.price('a', down)).toBe('newer');
});

it('forgets the key that was used longest ago, and all when the key function changes', async () => {
  const { it, metric, timebox } = await start(Prices);
  await it.price('a', 1);
  await it.price('b', 2);
  await it.price('a', down);
  await it.price('c', 3);
  timebox.configure({ 'Prices.price': { timeout: '2s' } });
  expect(await Promise.all(['a', 'b', 'c'].map((id) => it.price(id, down)))).toEqual([1, 'none', 3]);
  expect(await metric('stale_keys')).toBe(2);
  timebox.configure({ 'Prices.price': { staleOnError: { key: () => 'a' } } });
  expect([await it.price('z', down), await metric('stale_keys')]).toEqual(['none', 0]);
});

it('keeps the methods of one named policy apart', async () => {
  const { timebox } = await start(Prices, {
    timebox: { policies: { api: { staleOnError: { key, maxAge: '1m' } } } },
  });
  const client = timebox.wrap(
    { user: async (id: string) => id, order: (_id: string) => Promise.reject(down) },
    'api',
  );
  await client.user('1');
  await expect(client.order('1')).rejects.toBe(down);
});

it.each([
  [{ key }, 'staleOnError.maxAge must be a duration'],
  [{ maxAge: '1m' }, 'staleOnError.key must be a function'],
])('stops the boot for %j', async (options, message) => {
  await start(Prices);
  @Injectable()
  class Wrong {
    @StaleOnError(options)
    async get() {}
  }
  await expect(startApp({ providers: [Wrong] })).rejects.toThrow(`Wrong.get: ${message}`);
});

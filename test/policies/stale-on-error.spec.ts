import { Readable } from 'node:stream';
import { expect, it, jest } from '@jest/globals';
import { HttpException, Injectable, NotFoundException } from '@nestjs/common';
import {
  CircuitBreaker,
  Fallback,
  sleep,
  StaleOnError,
  Timeout,
  TimeoutError,
  withTimeout,
  type PolicyOptions,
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
  await it.price('a', 1);
  expect(await it.price('a', new RangeError())).toBe('none');
  expect(
    await outcomeAfter(
      10,
      withTimeout(10, () => it.price('a', 2, 500)),
    ),
  ).toBeInstanceOf(TimeoutError);
  expect(await metric('stale_results_total')).toBe(0);
});

const startWith = (policies: PolicyOptions) =>
  start(Prices, { timebox: { overrides: { 'Prices.price': policies } } });
const failure = (status: number) => new HttpException('no', status);

it.each([
  [401, 'none', 1],
  [403, 'none', 1],
  [404, 'none', 1],
  [410, 'none', 1],
  [400, 1, 2],
  [409, 1, 2],
])('after a %i answers an outage with %p', async (status, answer, keys) => {
  const { it, metric } = await start(Prices);
  await Promise.all([it.price('a', 1), it.price('b', 2)]);
  await expect(it.price('a', failure(status))).rejects.toThrow('no');
  expect([await it.price('a', failure(503)), await it.price('b', down)]).toEqual([answer, 2]);
  expect(await metric('stale_keys')).toBe(keys);
  await it.price('a', 3);
  expect(await it.price('a', down)).toBe(3);
});

it('erases a result even where `on` takes every error', async () => {
  const { it } = await startWith({ staleOnError: { on: () => true } });
  await it.price('a', 1);
  await expect(it.price('a', failure(403))).rejects.toThrow('no');
});

it('takes a 403 that is a rate limit for an outage', async () => {
  const { it } = await start(Prices);
  await it.price('a', 1);
  const limited = Object.assign(new Error('slow down'), { status: 403, headers: { 'retry-after': '5' } });
  expect(await it.price('a', limited)).toBe(1);
});

it.each([[['a']], [['a', 'b', 'c']]])(
  'does not keep what a slow call read before the 403s of %j',
  async (ids) => {
    const { it } = await start(Prices);
    const slow = it.price('a', 'revoked', 100);
    for (const id of ids) await it.price(id, failure(403)).catch(() => undefined);
    expect([await outcomeAfter(100, slow), await it.price('a', down)]).toEqual(['revoked', 'none']);
  },
);

it.each<PolicyOptions>([{}, { coalesce: { key } }])(
  'does not keep a result that retryOnResult turned down, with %j',
  async (more) => {
    const retry = { maxAttempts: 2, delay: 1, retryOnResult: (result: unknown) => result === 'empty' };
    const { it } = await startWith({ retry, ...more });
    await it.price('a', 'good');
    expect(await outcomeAfter(10, Promise.all([1, 2].map(() => it.price('a', 'empty'))))).toEqual([
      'empty',
      'empty',
    ]);
    expect(await outcomeAfter(10, it.price('a', down))).toBe('good');
  },
);

it('counts the time for which the machine slept, and is not fooled by a date that was set back', async () => {
  const { it } = await start(Prices);
  const day = 86_400_000;
  await it.price('a', 1);
  jest.setSystemTime(Date.now() + day);
  expect(await it.price('a', down)).toBe('none');
  await it.price('a', 2);
  jest.setSystemTime(Date.now() - day);
  expect(await it.price('a', down)).toBe(2);
  await pass(60_001);
  expect(await it.price('a', down)).toBe('none');
});

it.each([
  ['Readable', () => Readable.from(['once'])],
  ['Response', () => new Response('once')],
])('does not keep a %s, and says so', async (_name, make) => {
  const { it, logs } = await start(Prices);
  const stream = make();
  expect(await it.price('a', stream)).toBe(stream);
  expect(logs.warn).toContainEqual(expect.stringContaining('a stream or a Response cannot be kept'));
  expect(await it.price('a', down)).toBe('none');
});

it('lets no caller change the result that is kept, with copy', async () => {
  const { it } = await startWith({ staleOnError: { copy: true } });
  for (const result of [[1], down, down]) {
    const list = (await it.price('a', result)) as number[];
    expect([...list]).toEqual([1]);
    list.push(2);
  }
});

it.each([[1], [2]])('gives no stale answer, and says so, if copy number %i throws', async (failing) => {
  let copies = 0;
  const copy = (list: number[]) => {
    if (++copies === failing) throw new Error('no copy');
    return [...list];
  };
  const { it, logs, metric } = await startWith({ staleOnError: { copy }, fallback: false });
  expect(await it.price('a', [1])).toEqual([1]);
  await expect(it.price('a', down)).rejects.toBe(down);
  expect(logs.error).toEqual([expect.stringContaining('Prices.price: copying its result threw')]);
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

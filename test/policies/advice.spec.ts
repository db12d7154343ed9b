import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Post } from '@nestjs/common';
import { Monitor, Retryable, sleep, type PolicyOptions, type TimeboxModuleOptions } from 'nestjs-timebox';
import { appsOnFakeTime, outcomeAfter, pass } from '../support/fake-time.js';

const startOn = appsOnFakeTime();

@Injectable()
@Monitor({ slowerThan: '1h' })
class Shop {
  async outer(work: () => unknown) {
    return this.inner(work);
  }

  async inner(work: () => unknown) {
    return await work();
  }
}

async function start(
  inner: PolicyOptions,
  outer: PolicyOptions = {},
  timebox: TimeboxModuleOptions = {},
  controllers: any[] = [],
) {
  const overrides = { 'Shop.inner': inner, 'Shop.outer': outer };
  const app = await startOn(Shop, { controllers, timebox: { ...timebox, overrides } });
  const said = (rule: string) =>
    app.timebox
      .advise()
      .filter((it) => it.rule === rule)
      .map(({ operation, message }) => `${operation}: ${message}`);
  return { ...app, said };
}

const fixed = (delay: number, more = {}) => ({ delay, jitter: 'none', multiplier: 1, ...more }) as const;

describe('from the settings', () => {
  const bulkhead = (maxWait: string) => ({
    timeout: '1s',
    bulkhead: { maxConcurrent: 1, maxQueue: 1, maxWait },
  });
  const rateLimit = (maxWait: string) => ({ retry: { maxDuration: '1s' }, rateLimit: { limit: 1, maxWait } });

  it.each<[string, PolicyOptions, PolicyOptions, string]>([
    [
      'attempts-do-not-fit',
      { timeout: '2s', retry: { maxDuration: '3s' } },
      { timeout: '2s', retry: { maxDuration: '5s' } },
      'attempt 3 cannot start within maxDuration of 3000 ms',
    ],
    [
      'attempts-do-not-fit',
      { retry: fixed(500, { maxDuration: '1s' }) },
      { retry: fixed(500, { maxDuration: '1s', maxAttempts: Infinity }) },
      'at least 1000 ms of waits',
    ],
    ['void-max-wait', bulkhead('1s'), bulkhead('300ms'), "The bulkhead's maxWait of 1000 ms"],
    ['void-max-wait', rateLimit('2s'), rateLimit('300ms'), "The rate limit's maxWait of 2000 ms"],
    [
      'void-slow-call-duration',
      { timeout: '1s', circuitBreaker: { slowCallDuration: '2s' } },
      { timeout: '1s', circuitBreaker: { slowCallDuration: 500 } },
      'times out after 1000 ms',
    ],
    [
      'breaker-without-timeout',
      { circuitBreaker: {} },
      { circuitBreaker: {}, timeout: '1s' },
      'add @Timeout',
    ],
  ])(
    '%s speaks, once at boot, of one method and not of its sound twin (%#)',
    async (rule, unsound, sound, words) => {
      const { timebox, logs } = await start(unsound, sound);
      const advice = timebox.advise();
      expect(advice).toEqual([{ rule, operation: 'Shop.inner', message: expect.stringContaining(words) }]);
      expect(logs.warn).toEqual([`Advice for Shop.inner (${rule}): ${advice[0].message}`]);
    },
  );

  it('speaks of waits that outlast a route, and of a retry that is held back', async () => {
    @Controller()
    @Retryable(fixed(600))
    class Orders {
      @Get() async slow() {}
      @Get('a') @Retryable({ delay: 100 }) async fits() {}
      @Post() async place() {}
      @Post('a') @Retryable({ delay: 100 }) async repeatable() {}
    }
    const { timebox } = await start({}, {}, { requestTimeout: '1s' }, [Orders]);
    expect(timebox.advise().map(({ operation, rule }) => `${operation} ${rule}`)).toEqual([
      'Orders.slow attempts-do-not-fit',
      'Orders.place retry-held-back',
    ]);
  });

  it('follows a change of the settings', async () => {
    const { timebox } = await start({ circuitBreaker: {} });
    timebox.configure({ 'Shop.inner': { timeout: '1s' } });
    expect(timebox.advise()).toEqual([]);
  });
});

describe('from calls', () => {
  const nothing = () => undefined;

  it.each<[string, PolicyOptions, PolicyOptions, string]>([
    [
      'limit-never-fires',
      { timeout: '2s' },
      { timeout: '500ms' },
      '1000 ms (Shop.outer), so its own timeout of 2000 ms',
    ],
    [
      'retry-never-starts',
      { retry: fixed(1000) },
      { retry: fixed(100) },
      'the first wait alone takes 1000 ms',
    ],
    [
      'retry-never-starts',
      { timeout: 900, retry: fixed(200) },
      { timeout: 300, retry: fixed(200) },
      'times out after 900 ms',
    ],
  ])(
    "%s speaks under a caller's limit, until the settings are sound or another caller has more time (%#)",
    async (rule, unsound, sound, words) => {
      const { it, said, timebox } = await start(unsound, { timeout: '1s' });
      expect(said(rule)).toEqual([]);
      await it.outer(nothing);
      expect(said(rule)).toEqual([expect.stringContaining(words)]);
      timebox.configure({ 'Shop.inner': sound });
      expect(timebox.advise()).toEqual([]);
      timebox.configure({ 'Shop.inner': null });
      await it.inner(nothing);
      expect(timebox.advise()).toEqual([]);
    },
  );

  it.each([
    [3, [expect.stringContaining('3 requests for one attempt, so 2 attempts can make 6')]],
    [1, []],
  ])('speaks of a client that made %d requests for one attempt, or not', async (attempts, expected) => {
    const { it, said } = await start({ retry: fixed(1, { maxAttempts: 2 }) });
    await outcomeAfter(
      1,
      it.inner(() => Promise.reject(Object.assign(new Error(), { $metadata: { attempts } }))),
    );
    expect(said('sdk-retries')).toEqual(expected);
  });

  it.each([
    [
      'db',
      [
        expect.stringContaining(
          'Shop.inner: Shop.outer calls it while holding a slot of the same bulkhead, db',
        ),
      ],
    ],
    ['other', []],
  ])('speaks of calls nested in db and %s, or not', async (name, expected) => {
    const { it, said } = await start(
      { bulkhead: { name, maxConcurrent: 9 } },
      { bulkhead: { name: 'db', maxConcurrent: 9 } },
    );
    await outcomeAfter(1, Promise.all([it.inner(() => sleep(1)), it.outer(nothing)]));
    expect(said('nested-in-bulkhead')).toEqual(expected);
  });

  it.each([
    [
      'ends late',
      () => new Promise((resolve) => setTimeout(resolve, 900)),
      [expect.stringContaining('1 of 1 attempts that were given up on ran on, for up to 800 ms')],
    ],
    ['never ends', () => new Promise(nothing), [expect.stringContaining('for up to 900 ms')]],
    ['stops', () => sleep(900), []],
  ])('speaks of work that %s after its timeout, or not', async (_, work, expected) => {
    const { it, said } = await start({ timeout: 100 });
    await outcomeAfter(1000, it.inner(work));
    expect(said('ignores-signal')).toEqual(expected);
  });
});

describe('from durations', () => {
  /** Lognormal, with a median of 40 ms, in no order. */
  function sample(count: number): number[] {
    let state = count;
    const random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
    return Array.from({ length: count }, () =>
      Math.ceil(40 * Math.exp(0.6 * Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random()))),
    );
  }

  async function run(timeout: number, durations: number[]) {
    const app = await start({ timeout, monitor: false });
    // One timer for all that end together, since each fake timer costs a turn of the event loop.
    const ends = new Map([...new Set(durations)].map((ms) => [ms, sleep(ms)]));
    void Promise.allSettled(durations.map((ms) => app.it.inner(() => ends.get(ms))));
    await pass(2000);
    return app;
  }

  it.each([
    [1000, 0.99, 2],
    [10_000, 0.999, 1.5],
  ])(
    'suggests from %d attempts a limit within a tenth of the exact one, and is quiet once that is set',
    async (count, share, factor) => {
      const durations = sample(count);
      const exact = durations.toSorted((a, b) => a - b)[Math.ceil(count * share) - 1] * factor;
      const { said, timebox } = await run(Infinity, durations);
      const suggestion = Number(/Try a timeout of (\d+) ms/.exec(said('suggested-limit')[0])?.[1]);
      expect(Math.abs(suggestion / exact - 1)).toBeLessThan(0.1);
      timebox.configure({ 'Shop.inner': { timeout: exact } });
      expect(timebox.advise()).toEqual([]);
    },
  );

  it("does not suggest a limit that would cut a cache's rare misses, nor one for a method that never waits", async () => {
    const hits = Array<number>(1495).fill(1);
    expect((await run(2000, [...hits, ...Array<number>(5).fill(150)])).timebox.advise()).toEqual([]);
    expect((await run(Infinity, hits)).timebox.advise()).toEqual([]);
  });

  it('is quiet with 999 attempts', async () => {
    expect((await run(Infinity, sample(999))).timebox.advise()).toEqual([]);
  });

  it.each([
    [80, [expect.stringMatching(/1\d\.\d% of its attempts timed out, too many to tell/)]],
    [300, []],
  ])('says under a limit of %d ms that too many timed out to tell, or not', async (timeout, expected) => {
    const { said } = await run(timeout, sample(1000));
    expect([said('too-many-timeouts'), said('suggested-limit')]).toEqual([expected, []]);
  });
});

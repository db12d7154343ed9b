import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, it } from '@jest/globals';
import { until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { KINDS } from '../support/kinds.js';
import { byKey, outcomeOf, useRedis } from './instances.js';

describeWith('redis-server')('a shared rate limit', () => {
  const context = useRedis();
  const start = (options = {}) =>
    context.start({ rateLimit: { shared: true, limit: 3, per: '1h', ...options } });
  const bucket = () => `${context.prefix}:state:v1:rate:{api}`;
  const tokens = async () => Math.floor(Number((await context.admin.hget(bucket(), 'tokens')) ?? NaN));

  it.each(KINDS)('is one quota for a method that returns a $name', async (kind) => {
    const outcomes = [];
    const targets = [await start(), await start()].map(({ timebox }) =>
      timebox.wrap({ work: kind.method(() => 1) }, 'api'),
    );
    for (const target of [...targets, ...targets, ...targets]) {
      outcomes.push(await outcomeOf((async () => kind.consume(target.work()))()));
      await until(async () => (await tokens()) === Math.max(3 - outcomes.length, 0));
    }
    expect(outcomes).toEqual(['ok', 'ok', 'ok', 'RATE_LIMITED', 'RATE_LIMITED', 'RATE_LIMITED']);
  });

  it('returns a plain value at once, charges it to all, and refuses it once the bucket is known to be empty', async () => {
    const [a, b] = [await start(), await start()];
    await b.call();
    await b.call();
    const plain = () => a.timebox.run('api', () => 7);
    expect(plain()).toBe(7);
    await until(async () => (await tokens()) === 0);
    expect([await b.call(), await a.call()]).toEqual(['RATE_LIMITED', 'RATE_LIMITED']);
    expect(await outcomeOf(Promise.resolve().then(plain))).toBe('RATE_LIMITED');
  });

  it('has a quota for each key, whatever its text, and lets it expire', async () => {
    const [a, b] = [await start({ limit: 1, key: byKey }), await start({ limit: 1, key: byKey })];
    const keys = ['', ':', '%003a', '}{', '\ud800', '\ud801'];
    for (const key of keys) expect([await a.call(key), await b.call(key)]).toEqual(['ok', 'RATE_LIMITED']);
    const stored = await context.admin.keys(`${context.prefix}:state:v1:rate:*`);
    expect(stored).toHaveLength(keys.length);
    for (const key of stored) expect(await context.admin.pttl(key)).toBeGreaterThan(3_500_000);
  });

  it("waits for its turn in the caller's async context, up to maxWait", async () => {
    const options = { limit: 1, per: 600, maxWait: 900 };
    const [a, b] = [await start(options), await start(options)];
    const storage = new AsyncLocalStorage<string>();
    const startedAt = performance.now();
    await a.call();
    const waiting = storage.run('mine', () =>
      b.timebox.run('api', async () => Promise.resolve(storage.getStore())),
    );
    const refused = await b.timebox.run('api', async () => Promise.resolve()).catch((error) => error);
    expect(refused.retryAfterMs).toBeGreaterThan(900);
    expect(await b.metric('rate_limit_waiting')).toBe(1);
    expect(await waiting).toBe('mine');
    expect(performance.now() - startedAt).toBeGreaterThan(590);
    expect(await b.metric('rate_limit_waiting')).toBe(0);
  });

  it.each(['Redis', 'its turn'])(
    'gives the token back when cancelled while it waits for %s',
    async (what) => {
      const a = await start({ limit: 1, maxWait: '2h' });
      await a.call();
      const controller = new AbortController();
      const scripts = await context.count('eval', 'evalsha');
      const call = outcomeOf(
        a.timebox.run({ policy: 'api', signal: controller.signal }, async () => delay(0)),
      );
      if (what === 'its turn') await until(async () => (await a.metric('rate_limit_waiting')) === 1);
      controller.abort(new Error('left'));
      expect(await call).toBe('left');
      await until(async () => (await context.count('eval', 'evalsha')) === scripts + 2);
      expect([await tokens(), await a.metric('rate_limit_waiting')]).toEqual([0, 0]);
    },
  );

  it('does not trouble Redis with more of a burst than could be admitted', async () => {
    const a = await start();
    const before = await context.count('eval', 'evalsha');
    const outcomes = await Promise.all(Array.from({ length: 1000 }, () => a.call()));
    expect(outcomes.filter((outcome) => outcome === 'ok')).toHaveLength(3);
    expect((await context.count('eval', 'evalsha')) - before).toBe(4);
  });

  it('replaces a bucket that it cannot read, and reports it', async () => {
    await context.admin.hset(bucket(), 'tokens', 'nan', 'at', '1');
    const a = await start();
    expect([await a.call(), await tokens(), await a.metric('state_store_ignored_total')]).toEqual([
      'ok',
      2,
      1,
    ]);
  });
});

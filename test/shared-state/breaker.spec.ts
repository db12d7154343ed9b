import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, it } from '@jest/globals';
import { until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { BREAKER, byKey, useRedis } from './instances.js';

describeWith('redis-server')('a shared breaker', () => {
  const context = useRedis();
  const start = (options = {}) => context.start({ circuitBreaker: { ...BREAKER, ...options } });

  it('opens on all instances, once each and with one message', async () => {
    const all = [await start(), await start(), await start()];
    const listener = context.admin.duplicate();
    const messages = [];
    await listener
      .on('message', (_, text) => messages.push(text))
      .subscribe(`${context.prefix}:state:changes:0`);
    await all[0].fail();
    await until(() => all.every(({ breaker }) => breaker.state === 'open'));
    await delay(100);
    listener.disconnect();
    expect(await all[2].call()).toBe('CIRCUIT_OPEN');
    expect(all.map((it) => it.transitions())).toEqual([['open'], ['open'], ['open']]);
    expect(messages).toHaveLength(1);
  });

  it("opens again for all on one instance's failed probe, and closes for all on one that passes", async () => {
    const [a, b] = [await start({ openFor: 500 }), await start({ openFor: 500 })];
    await a.fail();
    await until(() => a.breaker.state === 'half-open' && b.breaker.state === 'half-open');
    await b.fail();
    await until(() => a.transitions().length >= 3 && a.breaker.state === 'half-open');
    // Each reads Redis's clock a little differently, and a close passes by a circuit that is still open.
    await until(() => b.breaker.state === 'half-open');
    expect(await a.call()).toBe('ok');
    await until(() => b.breaker.state === 'closed');
    expect(b.transitions()).toEqual(['open', 'half-open', 'open', 'half-open', 'closed']);
  });

  it('keeps keys of any text apart, also for an instance that starts later', async () => {
    const keys = ['', 'null', '{a}:b', '007', '名前\n"', '\ud800', 'x'.repeat(5000)];
    const [a, b] = [await start({ key: byKey }), await start({ key: byKey })];
    for (const key of keys) await a.fail(key);
    await until(() => b.transitions().length === keys.length);
    const late = await start({ key: byKey });
    await until(() => late.transitions().length === keys.length);
    for (const instance of [b, late]) {
      for (const key of keys) expect(await instance.call(key)).toBe('CIRCUIT_OPEN');
      for (const key of ['7', '\ud801', '{a}']) expect(await instance.call(key)).toBe('ok');
    }
  });

  it('takes open() and reset() to all, and a circuit can open after them', async () => {
    const [a, b] = [await start(), await start()];
    a.breaker.open();
    await until(() => b.breaker.state === 'open');
    const late = await start();
    await until(() => late.breaker.state === 'open');
    late.breaker.reset();
    await until(() => a.breaker.state === 'closed' && b.breaker.state === 'closed');
    await b.fail();
    await until(() => a.breaker.state === 'open');
    expect(a.transitions()).toEqual(['open', 'closed', 'open']);
  });

  it('agrees after open() and reset() at the same moment', async () => {
    const [a, b] = [await start(), await start()];
    for (let round = 0; round < 30; round++) {
      a.breaker.open();
      b.breaker.reset();
      await delay(10);
      await until(async () => {
        const order = await context.admin.hget(`${context.prefix}:state:v1:breaker:{api}:order`, 'type');
        return [a, b].every(({ breaker }) => breaker.state === (order === 'hold' ? 'open' : 'closed'));
      });
    }
    expect(a.breaker.state).toBe(b.breaker.state);
  });

  it('sends no command for the calls of a closed breaker', async () => {
    const a = await start();
    await delay(50);
    const commands = async () =>
      Number(/total_commands_processed:(\d+)/.exec(await context.admin.info('stats'))[1]);
    const [before, startedAt] = [await commands(), performance.now()];
    for (let call = 0; call < 2000; call++) await a.call();
    await delay(50);
    // Our own INFO, and the link's check of itself once a second.
    expect((await commands()) - before).toBeLessThanOrEqual(
      1 + Math.ceil((performance.now() - startedAt) / 1000),
    );
  });

  it('stores a bounded number of circuits, and nothing without an expiry', async () => {
    const a = await start({ key: byKey, maxKeys: 3 });
    const base = `${context.prefix}:state:v1:breaker:{api}`;
    a.breaker.reset();
    for (let key = 10; key < 30; key++) await a.fail(String(key));
    await until(() => context.admin.zscore(`${base}:open`, '"29"'));
    expect(await context.admin.zcard(`${base}:open`)).toBe(4);
    expect(await context.admin.pttl(`${base}:open`)).toBeGreaterThan(0);
    expect(await context.admin.pttl(`${base}:order`)).toBeGreaterThan(0);
  });

  it('ignores and reports junk and newer formats', async () => {
    await context.admin.set(`${context.prefix}:state:v1:breaker:{api}:open`, 'junk');
    const a = await start();
    const messages = [
      '{',
      'null',
      '{"v":1,"name":"api","type":"open","at":1}',
      '{"v":2,"name":"api","type":"hold","at":1}',
    ];
    for (const text of messages) await context.admin.publish(`${context.prefix}:state:changes:0`, text);
    await until(async () => (await a.metric('state_store_ignored_total')) === 5);
    expect(a.logs.warn).toContain('The state store ignored a message in a newer format');
    expect([a.breaker.state, await a.metric('state_store_down')]).toEqual(['closed', 0]);
  });

  it('shares nothing across databases, or once configure() turns it off', async () => {
    const [a, b, c] = [await start(), await start(), await start()];
    const other = await context.start({ circuitBreaker: BREAKER }, { connection: `${context.redis.url}/1` });
    c.timebox.configure({ api: { circuitBreaker: { shared: false } } });
    await a.fail();
    await until(() => b.breaker.state === 'open');
    await delay(50);
    expect([c.breaker.state, other.breaker.state]).toEqual(['closed', 'closed']);
  });

  it('opens the state that format 1 stored', async () => {
    const fixture = readFileSync(new URL('stored-v1.json', import.meta.url), 'utf8');
    for (const [command, ...args] of JSON.parse(fixture)) await context.admin.call(command, ...args);
    const a = await context.start(
      {
        circuitBreaker: { ...BREAKER, key: byKey },
        rateLimit: { limit: 5, per: '1h', shared: true, key: byKey },
      },
      { prefix: 'timebox' },
    );
    await until(() => a.breaker.state === 'open');
    expect([
      await a.call('eu:1'),
      await a.call('us:{2}'),
      await a.call('us:{2}'),
      await a.call('other'),
    ]).toEqual(['CIRCUIT_OPEN', 'ok', 'RATE_LIMITED', 'ok']);
    expect(await a.metric('state_store_ignored_total')).toBe(0);
  });
});

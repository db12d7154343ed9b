import { expect, it } from '@jest/globals';
import { until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { BREAKER, byKey, useRedis, type startInstance } from './instances.js';

type Instance = Awaited<ReturnType<typeof startInstance>>;
const untilDown = (down: 0 | 1, ...all: Instance[]) =>
  Promise.all(all.map((one) => until(async () => (await one.metric('state_store_down')) === down)));

describeWith('redis-server')('without Redis', () => {
  const context = useRedis();
  const rateLimit = { shared: true, limit: 6, per: '1h' };

  async function whileSilent(body: () => Promise<void>) {
    const pid = Number(/process_id:(\d+)/.exec(await context.admin.info('server'))[1]);
    process.kill(pid, 'SIGSTOP');
    await body().finally(() => process.kill(pid, 'SIGCONT'));
  }

  it("a rate limit goes on at the instance's share, says so, and recovers", async () => {
    const a = await context.start({ rateLimit }, { localShare: 1 / 3 });
    await context.redis.kill();
    expect([await a.call(), await a.call(), await a.call()]).toEqual(['ok', 'ok', 'RATE_LIMITED']);
    expect(await a.metric('rate_limit_local_decisions_total', { name: 'api' })).toBe(3);
    expect(a.logs.warn[0]).toMatch(/^The state store is unavailable .* at 33.3% of their limit/);
    await context.redis.restart();
    await until(() => a.logs.warn.includes('The state store is available again'));
    expect([await a.call(), await a.metric('state_store_outages_total')]).toEqual(['ok', 1]);
  });

  it('a rate limit goes on at its share of what Redis last said was left, for each key', async () => {
    const start = () => context.start({ rateLimit: { ...rateLimit, key: byKey } }, { localShare: 1 / 2 });
    const [a, b] = [await start(), await start()];
    for (let count = 0; count < 6; count++) await a.call('spent');
    for (let count = 0; count < 3; count++) await a.call('used');
    expect([await b.call('spent'), await b.call('used')]).toEqual(['RATE_LIMITED', 'ok']);
    await context.redis.kill();
    const admitted = async (key: string) =>
      (await Promise.all(Array.from({ length: 6 }, () => b.call(key)))).filter((it) => it === 'ok').length;
    const counts = [await admitted('spent'), await admitted('used'), await admitted('unused')];
    await context.redis.restart();
    expect(counts).toEqual([0, 1, 3]);
  });

  it('only the calls that meet a silent Redis wait for it', async () => {
    const a = await context.start({ rateLimit }, { timeout: 300 });
    await whileSilent(async () => {
      expect(await a.call()).toBe('ok');
      expect(a.logs.warn[0]).toContain('no answer within 300 ms');
      const nextTurnOfLoop = new Promise((resolve) => setImmediate(resolve, 'waited'));
      expect(await Promise.race([a.call(), nextTurnOfLoop])).toBe('ok');
    });
    await untilDown(0, a);
  });

  it('an idle instance notices silence, and applications boot and close through it', async () => {
    const start = () => context.start({ circuitBreaker: BREAKER }, { timeout: 250 });
    const a = await start();
    await whileSilent(async () => {
      const b = await start();
      await untilDown(1, a, b);
      expect([await b.fail(), await b.call()]).toEqual(['down', 'CIRCUIT_OPEN']);
      await Promise.all([a.close(), b.close()]);
    });
    await until(async () => /connected_clients:1\r/.test(await context.admin.info('clients')));
  });

  it('breakers restore what Redis lost, and tell of what happened meanwhile', async () => {
    const start = () => context.start({ circuitBreaker: { ...BREAKER, key: byKey } });
    const [a, b] = [await start(), await start()];
    await a.fail('before');
    await until(() => b.breaker.state === 'open');
    await context.redis.kill();
    await untilDown(1, a, b);
    await b.fail('meanwhile');
    const late = await start();
    await context.redis.restart();
    await until(() => a.transitions().length === 2 && late.transitions().length === 2);
    expect([await late.call('before'), await a.call('meanwhile')]).toEqual(['CIRCUIT_OPEN', 'CIRCUIT_OPEN']);
  });

  it.each([
    ['undoes the hold that it knew', false, 'closed'],
    ['leaves a circuit that opened after it', true, 'open'],
  ])('a reset that an instance missed %s', async (_, failsLater, state) => {
    await context.admin.acl('SETUSER', 'away', 'on', 'nopass', '~*', '&*', '+@all');
    const connection = {
      host: context.redis.host,
      port: context.redis.port,
      username: 'away',
      password: 'any',
    };
    const a = await context.start({ circuitBreaker: BREAKER });
    const b = await context.start({ circuitBreaker: BREAKER }, { connection });
    if (!failsLater) a.breaker.open();
    await until(() => b.breaker.state === a.breaker.state);
    await context.admin.acl('SETUSER', 'away', 'off');
    await context.admin.call('CLIENT', 'KILL', 'USER', 'away');
    await untilDown(1, b);
    a.breaker.reset();
    await new Promise((resolve) => setTimeout(resolve, 200));
    if (failsLater) await b.fail();
    await context.admin.acl('SETUSER', 'away', 'on');
    await until(() => b.logs.warn.includes('The state store is available again'));
    await until(() => a.breaker.state === state);
    expect(b.breaker.state).toBe(state);
  });
});

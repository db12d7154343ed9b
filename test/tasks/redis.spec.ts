import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { CancelledError, sleep, TimeoutError } from 'nestjs-timebox';
import { redisTaskStore } from 'nestjs-timebox/redis';
import { closeApps, until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { storeContract } from './contract.js';
import { never, startInstance } from './instance.js';

const LONG = { timeout: '1h' };

it.each([
  [{ prefix: '{a}' }, 'prefix must be'],
  [{ recoverAfter: 5 }, 'from a second to an hour'],
  [{ alarms: { topic: 'a' } }, 'must be what rocketMqAlarms() gives'],
  [{ connection: undefined }, 'connection must be'],
])('refuses the options %j', (options, message) => {
  expect(() => redisTaskStore({ connection: 'redis://127.0.0.1:1', ...options } as any)).toThrow(message);
});

describeWith('redis-server')('the Redis store', () => {
  let server: TestRedis;
  let redis: Redis;
  let count = 0;
  beforeAll(async () => {
    server = await startRedis();
    redis = new Redis(server.url);
  });
  afterEach(closeApps);
  afterAll(async () => {
    redis.disconnect();
    await server.close();
  });
  const store = (prefix: string) => redisTaskStore({ connection: server.url, prefix, recoverAfter: '2s' });

  describe('contract', () =>
    storeContract(() => redisTaskStore({ connection: server.url, prefix: `test${count++}` })));

  it('leaves no record, job or connection behind', async () => {
    const a = await startInstance({ store: store('tidy'), keepFor: 20 });
    await a.tasks.start('order', 'late', { timeout: 1 });
    await a.tasks.start('order', 'done', LONG);
    await a.tasks.extend('order', 'done', '2h');
    await a.tasks.run('order', 'done', LONG, () => delay(50));
    await until(async () =>
      (await redis.keys('tidy:{order}:*')).every((key) =>
        /:(meta|id|events|marker|stalled-check)$/.test(key),
      ),
    );
    expect(a.ids()).toEqual(['late']);
    await a.close();
    await until(async () => (await redis.info('clients')).includes('connected_clients:1\r'));
  });

  it('makes up on reconnect for a cancellation that it missed', async () => {
    const { tasks } = await startInstance({ store: store('missed') });
    const key = 'missed:{order}:task:1';
    const outcome = tasks.run('order', '1', LONG, never).catch((error) => error);
    await until(async () => (await redis.pubsub('NUMSUB', key))[1] === 1);
    await delay(100);
    await redis.multi().client('KILL', 'TYPE', 'pubsub').hset(key, 'state', 'cancelled').exec();
    expect(await Promise.race([outcome, delay(3000, 'late', { ref: false })])).toBeInstanceOf(CancelledError);
  });

  it('leaves a record of a newer version and its alarm alone, and reports it', async () => {
    const key = 'newer:{order}:task:1';
    await (
      await startInstance({ store: store('newer') }, { kinds: [] })
    ).tasks.start('order', '1', { timeout: 1 });
    await redis.hset(key, 'v', 2);
    const before = await redis.hgetall(key);
    const a = await startInstance({ store: store('newer') });
    await until(() => a.logs.warn.some((line) => line.includes("format version '2'")));
    expect(await a.metric('task_store_errors_total', { reason: 'unknown_format' })).toBeGreaterThan(0);
    for (const call of [
      () => a.tasks.status('order', '1'),
      () => a.tasks.cancel('order', '1'),
      () => a.tasks.start('order', '1', LONG),
    ])
      await expect(call()).rejects.toMatchObject({ code: 'UNKNOWN_FORMAT' });
    expect([await redis.hgetall(key), a.handled]).toEqual([before, []]);
    await redis.hset(key, 'v', 1);
    await until(() => a.ids().includes('1'));
  });

  it("keeps an alarm of a newer version, and offers it again by Redis's clock", async () => {
    await (
      await startInstance({ store: store('alarm') }, { kinds: [] })
    ).tasks.start('order', '1', { timeout: 1 });
    const job = `alarm:{order}:deadlines:${await redis.hget('alarm:{order}:task:1', 'alarm')}`;
    const readable = (await redis.hget(job, 'data'))!;
    await redis.hset(job, 'data', JSON.stringify('{"v":2}'));
    const realNow = Date.now;
    Date.now = () => realNow() + 3_600_000;
    try {
      const a = await startInstance({ store: store('alarm') });
      await until(() => a.logs.warn.some((line) => line.includes('format version 2')));
      await redis.hset(job, 'data', readable);
      await until(() => a.ids().includes('1'));
    } finally {
      Date.now = realNow;
    }
  });

  // The file is what that version wrote, with its times moved to 2023, and 'distant' a century on. Never regenerate it.
  it('opens the records and jobs of format version 1', async () => {
    const commands = JSON.parse(readFileSync(new URL('stored-v1.json', import.meta.url), 'utf8'));
    for (const [name, ...args] of commands) await redis.call(name, ...args);
    const a = await startInstance({ store: store('timebox') });
    await until(() => a.handled.length === 4);
    expect(a.handled.toSorted((x, y) => x.id.localeCompare(y.id))).toEqual(
      ['active', 'due:{é}', 'retrying', 'waiting'].map((id) => ({ kind: 'order', id, data: { of: id } })),
    );
    const statuses = ['distant', 'completed', 'cancelled', 'compensated'].map((id) =>
      a.tasks.status('order', id),
    );
    expect(await Promise.all(statuses)).toEqual(['running', 'completed', 'cancelled', 'timed-out']);
    expect((await a.tasks.listFailed('order')).tasks).toMatchObject([
      { id: 'failed', error: 'Error: refused' },
    ]);
    expect(await a.tasks.retryFailed('order', 'failed')).toBe(true);
    await until(() => a.ids().includes('failed'));
  });

  it('renews the lease of a long run, so that neither sweep nor alarm starts another', async () => {
    const options = () => ({
      store: redisTaskStore({ connection: server.url, prefix: 'long', recoverAfter: '1s' }),
    });
    const handle = () => sleep(3500);
    const [a, b] = [await startInstance(options(), { handle }), await startInstance(options(), { handle })];
    await a.tasks.start('order', '1', { timeout: 1 });
    await until(async () => (await redis.hget('long:{order}:task:1', 'compensation')) === 'done');
    expect([...a.ids(), ...b.ids()]).toEqual(['1']);
  });

  it('aborts a run whose lease has gone to another, and runs the task again after that lease', async () => {
    const reasons: unknown[] = [];
    const handle = () => reasons.length === 0 && sleep(20_000).catch((error) => reasons.push(error));
    const a = await startInstance({ store: store('taken'), compensation: { maxAttempts: 1 } }, { handle });
    await a.tasks.start('order', '1', { timeout: 1 });
    await until(() => a.handled.length === 1);
    await redis.hset('taken:{order}:task:1', 'holder', 'another', 'rev', 'another');
    await until(() => a.handled.length === 2);
    expect(reasons).toMatchObject([{ message: expect.stringContaining('lost its lease') }]);
  });

  it('wakes handlers by their jobs, and sweeps up only the task whose job is gone', async () => {
    const a = await startInstance({ store: store('swept') });
    for (const id of ['kept', 'lost']) await a.tasks.start('order', id, { timeout: 1500 });
    const queue = new Queue('deadlines', { connection: redis, prefix: 'swept:{order}' });
    expect(await queue.remove((await redis.hget('swept:{order}:task:lost', 'alarm'))!)).toBe(1);
    await queue.close();
    await until(() => a.handled.length === 2);
    expect([a.ids(), await a.metric('task_sweeps_total')]).toEqual([['kept', 'lost'], 1]);
  });

  it('stores nothing when Redis refuses its database', async () => {
    const refused = redisTaskStore({ connection: `${server.url}/16`, prefix: 'lost' });
    const { tasks, logs } = await startInstance({ store: refused, storeTimeout: 500 });
    await expect(tasks.start('order', '1', LONG)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    expect([await redis.keys('lost:*'), logs.warn[0]]).toEqual([[], expect.stringContaining('DB index')]);
  });

  it('does not time a handler out for the time in which others block', async () => {
    const starter = await startInstance({ store: store('blocking') }, { kinds: [] });
    for (const id of '123456') await starter.tasks.start('order', id, { timeout: 1 });
    const handle = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
    const patient = redisTaskStore({ connection: server.url, prefix: 'blocking' });
    await delay(1100);
    const a = await startInstance({ store: patient, compensation: { timeout: 500 } }, { handle });
    await until(async () => (await a.metric('task_compensations_total', { outcome: 'success' })) === 6);
    expect(a.handled).toHaveLength(6);
  });

  it('gives up on a handler that keeps dying with its instance', async () => {
    await (
      await startInstance({ store: store('dying') }, { kinds: [] })
    ).tasks.start('order', '1', { timeout: 1 });
    await redis.hset('dying:{order}:task:1', 'begun', 10);
    const a = await startInstance({ store: store('dying') });
    await until(async () =>
      (await a.tasks.listFailed('order')).tasks[0]?.error.includes('interrupted 10 times'),
    );
    expect(a.handled).toEqual([]);
  });

  it('boots without Redis, fails in time, replays nothing, and works once Redis is there', async () => {
    const own = await startRedis();
    try {
      await own.kill();
      const a = await startInstance({ store: redisTaskStore({ connection: own.url }), storeTimeout: 500 });
      await expect(a.tasks.start('order', 'refused', { timeout: 1 })).rejects.toMatchObject({
        code: 'UNAVAILABLE',
      });
      await own.restart();
      await until(() => a.tasks.start('order', 'taken', { timeout: 1 }).catch(() => false));
      await until(() => a.handled.length > 0);
      expect([a.ids(), await a.tasks.status('order', 'refused')]).toEqual([['taken'], undefined]);
      const cutOff = a.tasks.run('order', 'run', { timeout: 600 }, () => own.kill().then(never));
      await expect(cutOff).rejects.toBeInstanceOf(TimeoutError);
    } finally {
      await own.close();
    }
  });

  it('fails in time when Redis goes silent, and the write does not land afterwards', async () => {
    const { tasks } = await startInstance({ store: store('silent'), storeTimeout: 500 }, { kinds: [] });
    await tasks.start('order', 'first', LONG);
    await redis.client('PAUSE', 900);
    await expect(tasks.start('order', '1', LONG)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    await until(() => tasks.status('order', 'first').catch(() => false));
    expect(await tasks.status('order', '1')).toBeUndefined();
  });
});

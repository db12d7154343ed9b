import { AsyncResource } from 'node:async_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { currentSignal, remainingTime, sleep } from 'nestjs-timebox';
import { redisTaskStore } from 'nestjs-timebox/redis';
import { memoryTaskStore, type CompensationOptions, type TaskStore } from 'nestjs-timebox/tasks';
import { closeApps, until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { never, startInstance, type Instance } from './instance.js';

afterEach(closeApps);

/** A handler that ignores its signal, and ends when the test says so. */
function stubborn() {
  const runs: { timeLeft: () => number; succeed: () => void; fail: (error: Error) => void }[] = [];
  const handle = () =>
    new Promise<void>((succeed, fail) =>
      runs.push({ timeLeft: AsyncResource.bind(remainingTime), succeed, fail }),
    );
  return { runs, handle, timedOut: () => until(() => runs[0]?.timeLeft() <= 0) };
}

const counts = ({ metric }: Instance) =>
  Promise.all(
    ['success', 'retry', 'failed'].map((outcome) => metric('task_compensations_total', { outcome })),
  );
const succeeded = (instance: Instance) => until(async () => (await counts(instance))[0] === 1);

function overrunContract(createStore: () => TaskStore): void {
  async function start(
    compensation: CompensationOptions,
    handle: (task: any) => unknown,
    store = createStore(),
  ) {
    const instance = await startInstance({ store, compensation: { delay: 1, ...compensation } }, { handle });
    await instance.tasks.start('order', '1', { timeout: 1 });
    return instance;
  }

  it('is not overlapped, and succeeds when it returns', async () => {
    const { runs, handle, timedOut } = stubborn();
    const a = await start({ timeout: 300, maxAttempts: 3 }, handle);
    await timedOut();
    await delay(200);
    runs[0].succeed();
    await succeeded(a);
    expect([runs.length, await counts(a), a.logs.error]).toEqual([1, [1, 0, 0], []]);
    await until(() => a.logs.warn.some((line) => line.includes('succeeded after its timeout')));
  });

  it('is run again once it has thrown, without waiting for the end of its lease', async () => {
    const { runs, handle, timedOut } = stubborn();
    await start({ timeout: 300 }, handle);
    await timedOut();
    await delay(100);
    expect(runs).toHaveLength(1);
    runs[0].fail(new Error('no'));
    await until(() => runs.length === 2);
  });

  it('fails after ten more timeouts, and leaves the failed tasks if it succeeds after all', async () => {
    const { runs, handle } = stubborn();
    const began = performance.now();
    const a = await start({ timeout: 30, maxAttempts: 1 }, handle);
    await until(async () => (await a.metric('task_failed_compensations')) === 1);
    expect(performance.now() - began).toBeGreaterThan(325);
    runs[0].succeed();
    await until(async () => (await a.metric('task_failed_compensations')) === 0);
    expect([await counts(a), (await a.tasks.listFailed('order')).total]).toEqual([[1, 0, 1], 0]);
  });

  it('succeeds if it only blocked past its timeout', async () => {
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60);
    const a = await start({ timeout: 20, maxAttempts: 1 }, block);
    await succeeded(a);
    expect(await counts(a)).toEqual([1, 0, 0]);
  });

  it('fails if it catches the abort and returns', async () => {
    const a = await start({ timeout: 50, maxAttempts: 2 }, () => sleep(60_000).catch(() => undefined));
    await until(async () => (await a.tasks.listFailed('order')).total === 1);
    expect(await counts(a)).toEqual([0, 1, 1]);
  });

  it('fails if it looks at its signal late, and returns', async () => {
    const a = await start({ timeout: 100, maxAttempts: 1 }, async () => {
      await delay(200);
      if (!currentSignal().aborted) throw new Error('The timeout has not passed');
    });
    await until(async () => (await a.tasks.listFailed('order')).total === 1);
    expect(await counts(a)).toEqual([0, 0, 1]);
  });

  it('leaves its place to other tasks', async () => {
    const { runs, handle, timedOut } = stubborn();
    const a = await start({ timeout: 300, concurrency: 1 }, (task) => task.id === '1' && handle());
    await timedOut();
    await a.tasks.start('order', '2', { timeout: 1 });
    await succeeded(a);
    expect([runs.length, await counts(a)]).toEqual([1, [1, 0, 0]]);
  });

  it('is waited for by a shutdown', async () => {
    const { runs, handle, timedOut } = stubborn();
    const a = await start({ timeout: 300 }, handle);
    await timedOut();
    // Timers fire in order, so this is within the shutdownTimeout however busy the machine is.
    setTimeout(runs[0].succeed, 100);
    await a.close();
    expect(a.logs.warn).toContainEqual(expect.stringContaining('succeeded after its timeout'));
  });

  it('is handed on at no cost in attempts when the shutdown stops waiting', async () => {
    const { handle, timedOut } = stubborn();
    const store = createStore();
    const a = await start({ timeout: 300, maxAttempts: 1 }, handle, store);
    await timedOut();
    await a.close();
    await succeeded(await startInstance({ store }));
  });
}

describe('a handler that runs on after its timeout, in memory', () =>
  overrunContract(() => memoryTaskStore()));

describeWith('redis-server')('a handler that runs on after its timeout, on Redis', () => {
  let server: TestRedis;
  let count = 0;
  beforeAll(async () => void (server = await startRedis()));
  afterAll(() => server.close());

  overrunContract(() => redisTaskStore({ connection: server.url, prefix: `test${count++}` }));

  it('keeps its task from other instances for longer than one lease', async () => {
    const { runs, handle, timedOut } = stubborn();
    const store = redisTaskStore({ connection: server.url, prefix: 'renewed', recoverAfter: '2s' });
    const options = { store, compensation: { timeout: 800, delay: 1 } };
    const a = await startInstance(options, { handle });
    await a.tasks.start('order', '1', { timeout: 1 });
    await timedOut();
    const b = await startInstance(options, { handle: never });
    await delay(2000);
    runs[0].succeed();
    await succeeded(a);
    expect([a.ids(), b.ids()]).toEqual([['1'], []]);
  });
});

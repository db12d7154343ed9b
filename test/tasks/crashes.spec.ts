import { execFile, fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterEach, beforeEach, expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { startRedis, type TestRedis } from '../support/redis.js';

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));
const range = (length: number) => Array.from({ length }, (_, n) => `${n}`);
const HOUR = 3_600_000;

describeWith('redis-server')('instances in processes of their own', () => {
  let server: TestRedis;
  const children: ChildProcess[] = [];
  beforeEach(
    async () => void (server = await startRedis(['--appendonly', 'yes', '--appendfsync', 'always'])),
  );
  afterEach(async () => {
    for (const child of children.splice(0)) child.kill('SIGKILL');
    await server.close();
  });

  async function spawn(options: { handler?: 'returns' | 'hangs'; skew?: number } = {}) {
    const child = fork(path('child.mjs'), [JSON.stringify({ url: server.url, ...options })], {
      execArgv: [],
    });
    children.push(child);
    const exited = once(child, 'exit');
    const started: string[] = [];
    const handled = new Map<string, number>();
    child.on('message', (message: any) => {
      if (message.started) started.push(message.started);
      if (message.handled) handled.set(message.handled, message.at);
    });
    await Promise.race([once(child, 'message'), exited]);
    expect(child.exitCode).toBeNull();
    return {
      started,
      handled,
      /** Resolves once `count` of them are started. */
      async start(ids: string[], timeout: number, count = ids.length) {
        child.send({ start: ids, timeout });
        await until(() => started.includes(ids[count - 1]));
      },
      kill: () => (child.kill('SIGKILL'), exited),
      close: () => (child.disconnect(), exited),
    };
  }

  it('lose no timeout when the starter is killed among its starts', async () => {
    const [starter, worker] = await Promise.all([spawn(), spawn({ handler: 'returns' })]);
    await starter.start(range(5000), 300, 50);
    await starter.kill();
    const redis = new Redis(server.url);
    const keys = await redis.keys('timebox:{order}:task:*').finally(() => redis.disconnect());
    const stored = keys.map((key) => key.split(':').at(-1)!);
    expect(stored).toEqual(expect.arrayContaining(starter.started));
    expect(stored.length).toBeLessThan(5000);
    await until(() => stored.every((id) => worker.handled.has(id)));
  });

  it('lose none when one after another is killed in the middle of the handler', async () => {
    for (let round = 0; round < 3; round++) {
      const doomed = await spawn({ handler: 'hangs' });
      if (round === 0) await doomed.start(['1'], 1);
      await until(() => doomed.handled.has('1'));
      await doomed.kill();
    }
    const survivor = await spawn({ handler: 'returns' });
    await until(() => survivor.handled.has('1'));
  });

  it('lose none when all are dead across the deadline', async () => {
    const all = await Promise.all([spawn({ handler: 'hangs' }), spawn({ handler: 'hangs' })]);
    await all[0].start(range(20), 1000);
    await Promise.all(all.map(({ kill }) => kill()));
    await delay(1000);
    const next = await spawn({ handler: 'returns' });
    await until(() => next.handled.size === 20);
  });

  it('lose none when Redis is killed and comes back from its AOF, and then close by themselves', async () => {
    const instance = await spawn({ handler: 'returns' });
    await instance.start(range(20), 1000);
    await server.kill();
    await delay(1000);
    await server.restart();
    await until(() => instance.handled.size === 20);
    expect(await instance.close()).toEqual([0, null]);
  });

  it.each(['before', 'after'])('close when Redis went down %s they booted', async (when) => {
    if (when === 'before') await server.kill();
    const instance = await spawn({ handler: 'returns' });
    if (when === 'after') {
      await instance.start(['1'], 1);
      await until(() => instance.handled.size === 1);
      await server.kill();
    }
    await delay(200);
    expect(await Promise.race([instance.close(), delay(10_000, 'still running', { ref: false })])).toEqual([
      0,
      null,
    ]);
  });

  it.each([HOUR, -HOUR])(
    "keep Redis's time when the worker's clock is off by %d ms, and the starter's the other way",
    async (skew) => {
      const [starter, worker] = await Promise.all([
        spawn({ skew: -skew }),
        spawn({ handler: 'returns', skew }),
      ]);
      const began = Date.now();
      await starter.start(['1'], 500);
      await until(() => worker.handled.has('1'));
      expect(worker.handled.get('1')).toBeGreaterThanOrEqual(began + 500);
    },
  );

  it('make up the example, which ends by itself', async () => {
    const { stdout } = await promisify(execFile)(
      process.execPath,
      [path('../../examples/dist/tasks/src/main.js')],
      {
        env: { ...process.env, REDIS_URL: server.url },
        timeout: 25_000,
      },
    );
    expect(stdout).toContain('B: the export stopped with CancelledError');
    expect(stdout.match(/B: releasing .*/g)).toEqual(['B: releasing the teapot of order 2']);
    expect(stdout).toContain('B: order 1 is completed, order 2 is timed-out');
  });
});

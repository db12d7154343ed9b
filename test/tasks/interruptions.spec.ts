import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, beforeEach, expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { redisTaskStore } from 'nestjs-timebox/redis';
import { closeApps, until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { eventually } from '../support/eventually.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { never, startInstance } from './instance.js';
import { startRemote, type Remote } from './remote.js';

describeWith('redis-server')('a task that was interrupted', () => {
  let server: TestRedis;
  let redis: Redis;
  let prefix: string;
  let count = 0;
  const remotes: Remote[] = [];
  beforeAll(async () => {
    server = await startRedis();
    redis = new Redis(server.url);
  });
  beforeEach(() => void (prefix = `test${count++}`));
  afterEach(() => Promise.all([closeApps(), ...remotes.splice(0).map((remote) => remote.kill())]));
  afterAll(async () => {
    redis.disconnect();
    await server.close();
  });

  const keyOf = (kind: string, id: string) => `${prefix}:{${kind}}:task:${id}`;
  const field = (kind: string, id: string, name: string) => redis.hget(keyOf(kind, id), name);
  const start = (handlers: Parameters<typeof startInstance>[1]) =>
    startInstance({ store: redisTaskStore({ connection: server.url, prefix }) }, handlers);

  /** Stores tasks that are due, as `deaths` crashes leave them. No handler of their kinds may be running. */
  async function storeInterrupted(deaths: number, ...tasks: [kind: string, id: string][]) {
    const starter = await start({ kinds: [] });
    for (const [kind, id] of tasks) {
      await starter.tasks.start(kind, id, { timeout: 1 });
      await redis.hset(keyOf(kind, id), 'begun', deaths, 'leased', deaths);
    }
    await starter.close();
  }

  it('succeeds, and only the one whose handler ends the process fails', async () => {
    const tasks: [string, string][] = [
      ['order', 'guilty'],
      ['order', 'sound'],
      ['mail', 'sound'],
    ];
    // Eight of the ten deaths are behind them, since each costs a boot and a lease.
    await storeInterrupted(8, ...tasks);
    const outcomes = () => Promise.all(tasks.map(([kind, id]) => field(kind, id, 'compensation')));
    const isOver = async () => (await outcomes()).every((it) => it === 'done' || it === 'failed');
    while (!(await isOver())) {
      const remote = await startRemote({
        connection: server.url,
        prefix,
        recoverAfter: '1s',
        kinds: ['order', 'mail'],
        behaviour: { dies: 'guilty', takes: 400 },
      });
      remotes.push(remote);
      await until(async () => remote.hasEnded() || (await isOver()));
    }
    expect(await outcomes()).toEqual(['failed', 'done', 'done']);
    expect(await field('order', 'guilty', 'error')).toContain('interrupted 10 times');
  }, 60_000);

  it('runs alone on an instance that is never idle, and the others go on afterwards', async () => {
    const running = new Set<string>();
    const company: string[] = [];
    const handle = async ({ id }) => {
      running.add(id);
      if (running.has('interrupted')) company.push(...running);
      await delay(100);
      running.delete(id);
    };
    const starter = await start({ kinds: [] });
    await starter.tasks.start('order', 'interrupted', { timeout: '1h' });
    await redis.hset(keyOf('order', 'interrupted'), 'begun', 1, 'leased', 1);
    const a = await start({ kinds: ['order', 'mail'], handle });
    let started = 0;
    await until(async () => {
      await a.tasks.start('mail', `${started++}`, { timeout: 1 });
      if (started === 10) await a.tasks.extend('order', 'interrupted', 1);
      await delay(20);
      return (await field('order', 'interrupted', 'compensation')) === 'done';
    });
    await until(() => a.handled.length === started + 1);
    expect(company).toEqual(['interrupted']);
  });

  it('goes to a free instance while another such task runs, and costs nothing by waiting', async () => {
    await storeInterrupted(1, ['order', '1'], ['order', '2']);
    const busy = await start({ handle: never });
    await until(() => busy.handled.length > 0);
    const free = await start({});
    // Each time that the task is offered, either instance may get it.
    await eventually(() => free.handled.length > 0, 60_000);
    expect([busy.handled.length, [...busy.ids(), ...free.ids()].sort()]).toEqual([1, ['1', '2']]);
    expect(await field('order', free.ids()[0], 'begun')).toBe('2');
  }, 70_000);

  it('lets a shutdown hand on the tasks that wait for it, with no run begun', async () => {
    await storeInterrupted(1, ['order', 'interrupted']);
    const a = await start({ handle: never });
    await until(() => a.handled.length > 0);
    await a.tasks.start('order', 'waiting', { timeout: 1 });
    await until(async () => (await field('order', 'waiting', 'state')) === 'timed-out');
    await a.close();
    expect([a.ids(), await field('order', 'waiting', 'begun')]).toEqual([['interrupted'], null]);
    const b = await start({});
    await until(() => b.handled.length === 2);
  });
});

import { afterEach, expect, it, jest } from '@jest/globals';
import { Cluster } from 'ioredis';
import { redisTaskStore, type RedisTaskStoreOptions } from 'nestjs-timebox/redis';
import { closeApps, until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { startRedisCluster } from '../support/redis-cluster.js';
import { command, type Address } from '../support/redis-command.js';
import { startRedisSentinel } from '../support/redis-sentinel.js';
import { startRedis } from '../support/redis.js';
import { startInstance, type Instance } from './instance.js';

const EVICTING = ['--maxmemory', '50mb', '--maxmemory-policy', 'allkeys-lru'];

/** Leaves the tasks to the sweep. BullMQ does not start without INFO, and prints warnings of its own. */
const noAlarms: any = {
  isTaskAlarms: true,
  open: () => ({ tolerance: 0, schedule: async () => undefined, consume() {}, close: async () => undefined }),
};

describeWith('redis-server')('a Redis that may evict', () => {
  const deployments: { close(): Promise<void> }[] = [];
  afterEach(async () => {
    jest.restoreAllMocks();
    await closeApps();
    await Promise.all(deployments.splice(0).map((it) => it.close()));
  });

  async function own<T extends { close(): Promise<void> }>(starting: Promise<T>): Promise<T> {
    const deployment = await starting;
    deployments.push(deployment);
    return deployment;
  }

  const start = (connection: RedisTaskStoreOptions['connection']) =>
    startInstance({ store: redisTaskStore({ connection, alarms: noAlarms }) });
  const setPolicy = (server: Address, policy: string) =>
    command(server, 'CONFIG', 'SET', 'maxmemory-policy', policy);

  async function expectReport({ logs, timebox }: Instance, text: RegExp) {
    await until(() => logs.error.length > 0);
    const message = expect.stringMatching(text);
    expect(logs.error).toEqual([message]);
    expect(timebox.advise()).toEqual([{ rule: 'store-may-evict', operation: 'TaskTimeouts.start', message }]);
  }

  /** By then the check has had its answers, since it shares the task's connection. */
  async function compensateOne({ tasks, ids }: Instance, id = '1') {
    await until(() => tasks.start('order', id, { timeout: 1 }).catch(() => false));
    await until(() => ids().includes(id));
  }

  it('is reported at connect with BullMQ, before any task is started', async () => {
    jest.spyOn(console, 'warn').mockImplementation(() => undefined);
    const server = await own(startRedis(EVICTING));
    const a = await startInstance({ store: redisTaskStore({ connection: server.url }) });
    await expectReport(a, /allkeys-lru.*deadlines.*noeviction/);
  });

  it.each([
    ...['lru', 'lfu', 'random'].map((it) => [`allkeys-${it}`, 'drops tasks with their deadlines']),
    ...['lru', 'lfu', 'random', 'ttl'].map((it) => [`volatile-${it}`, 'forgets ended tasks']),
  ])('is reported with what %s loses', async (policy, loss) => {
    const server = await own(startRedis(['--maxmemory', '50mb', '--maxmemory-policy', policy]));
    await expectReport(await start(server.url), new RegExp(`${policy}.*${loss}`));
  });

  it('is reported once over reconnections, and follows a change of the policy within a minute', async () => {
    const server = await own(startRedis());
    const intervals = jest.spyOn(globalThis, 'setInterval');
    const a = await start(server.url);
    await compensateOne(a);
    expect([a.logs.error, a.timebox.advise()]).toEqual([[], []]);
    const passMinute = () => intervals.mock.calls.forEach(([tick, ms]) => ms === 60_000 && tick());

    await setPolicy(server, 'allkeys-lfu');
    passMinute();
    await expectReport(a, /allkeys-lfu/);
    await command(server, 'CLIENT', 'KILL', 'TYPE', 'normal');
    await compensateOne(a, '2');
    await expectReport(a, /allkeys-lfu/);

    await setPolicy(server, 'noeviction');
    passMinute();
    await until(() => a.timebox.advise().length === 0);
  });

  it('is reported if it is one primary of a cluster', async () => {
    const { nodes } = await own(startRedisCluster());
    await setPolicy(nodes[0], 'volatile-lru');
    await setPolicy(nodes[2], 'allkeys-random');
    await expectReport(await start(new Cluster([nodes[0]], { lazyConnect: true })), /allkeys-random/);
  });

  it('is reported when Sentinel makes it the primary', async () => {
    const redis = await own(startRedisSentinel());
    await setPolicy(redis.servers[1], 'allkeys-lru');
    const a = await start(redis.connection);
    await compensateOne(a);
    expect(a.logs.error).toEqual([]);
    await redis.failover();
    await expectReport(a, /allkeys-lru/);
  });

  const refusing = {
    'an ACL': (names: string[]) => [
      '--user',
      'default',
      'on',
      'nopass',
      '~*',
      '&*',
      '+@all',
      ...names.map((it) => `-${it}`),
    ],
    'the server': (names: string[]) => names.flatMap((it) => ['--rename-command', it, '']),
  };

  for (const [who, refuse] of Object.entries(refusing)) {
    async function startRefused(...names: string[]) {
      const { host, port } = await own(startRedis([...EVICTING, ...refuse(names)]));
      return start({ host, port, enableReadyCheck: false });
    }

    it.each(['info', 'config'])(`is reported if ${who} refuses only %s`, async (name) => {
      await expectReport(await startRefused(name), /allkeys-lru/);
    });

    it(`works, and says nothing, if ${who} refuses both INFO and CONFIG`, async () => {
      const a = await startRefused('info', 'config');
      await compensateOne(a);
      expect([a.logs, a.timebox.advise()]).toEqual([{ warn: [], error: [] }, []]);
    });
  }
});

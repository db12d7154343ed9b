import { randomUUID } from 'node:crypto';
import type { TestContext } from 'node:test';
import { Cluster, Redis, type RedisOptions } from 'ioredis';
import type { Address } from '../../../support/redis-command.js';
import type { Deployment } from './deployment.js';
import { startInstance, type InstanceOptions } from './instance.js';
import { startProxy, type Proxy } from './proxy.js';

export type Scene = Awaited<ReturnType<typeof setScene>>;

/** One test's share of a deployment: a prefix, and a proxy before each server. All of it ends with the test. */
export async function setScene(t: TestContext, { topology, servers, sentinels = [] }: Deployment) {
  const prefix = randomUUID();
  const cleanups: (() => unknown)[] = [];
  t.after(async () => {
    for (const cleanup of cleanups.reverse()) await cleanup();
  });
  const hidden = [...servers, ...sentinels];
  const proxies = await Promise.all(hidden.map(startProxy));
  cleanups.push(...proxies.map(({ close }) => close));
  const natMap = Object.fromEntries(
    hidden.map(({ host, port }, index) => [`${host}:${port}`, proxies[index].address]),
  );
  const addresses = proxies.map(({ address }) => address);

  /** In the form of JSON, which another process can be given. */
  const describeWay = (all: Address[], options: object) => {
    if (topology === 'Cluster') return { nodes: all, ...options };
    return topology === 'Sentinel'
      ? { name: 'main', sentinels: all.slice(servers.length), ...options }
      : all[0];
  };
  const proxied = describeWay(addresses, { natMap });
  const direct = describeWay(
    hidden.map(({ host, port }) => ({ host, port })),
    {},
  );

  const admin =
    'nodes' in direct
      ? new Cluster(direct.nodes, { lazyConnect: true })
      : new Redis({ ...direct, lazyConnect: true });
  admin.on('error', () => undefined);
  cleanups.push(() => admin.disconnect());

  const everyProxy = (fault: 'silenceOpen' | 'silence' | 'cut' | 'restore') => () =>
    proxies.forEach((proxy: Proxy) => proxy[fault]());
  return {
    prefix,
    proxied,
    /** A client that no fault of the network touches. */
    admin,
    serverProxies: proxies.slice(0, servers.length),
    sentinelProxies: proxies.slice(servers.length),
    network: {
      silenceOpen: everyProxy('silenceOpen'),
      silence: everyProxy('silence'),
      cut: everyProxy('cut'),
      restore: everyProxy('restore'),
    },
    /** Starts an instance behind the proxies, unless it is `direct`. */
    async start(options: Partial<InstanceOptions> & { direct?: boolean; login?: RedisOptions } = {}) {
      const way = options.direct ? direct : proxied;
      const connection =
        'nodes' in way
          ? new Cluster(way.nodes, { ...way, lazyConnect: true, redisOptions: options.login })
          : { ...way, ...options.login };
      const instance = await startInstance({ connection, prefix, ...options });
      cleanups.push(instance.close);
      return instance;
    },
  };
}

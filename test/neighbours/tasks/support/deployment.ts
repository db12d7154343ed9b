import { after, before, describe } from 'node:test';
import { startRedisCluster } from '../../../support/redis-cluster.js';
import { command, type Address } from '../../../support/redis-command.js';
import { startRedisSentinel } from '../../../support/redis-sentinel.js';
import { startRedis, type TestRedis } from '../../../support/redis.js';

export const TOPOLOGIES = ['plain Redis', 'Sentinel', 'Cluster'] as const;

export type Topology = (typeof TOPOLOGIES)[number];

export interface Deployment {
  topology: Topology;
  /** Those that hold data, replicas included. */
  servers: TestRedis[];
  sentinels?: TestRedis[];
  close(): Promise<void>;
}

export async function deploy(topology: Topology): Promise<Deployment> {
  if (topology === 'Sentinel') return { topology, ...(await startRedisSentinel()) };
  if (topology === 'Cluster') return { topology, ...(await startRedisCluster()) };
  const server = await startRedis();
  return { topology, servers: [server], close: server.close };
}

/** A suite for each topology. Its tests run at once on the same servers, so they must not disturb those. */
export function onEachTopology(suite: (deployment: () => Deployment, topology: Topology) => void): void {
  describe('on', { concurrency: true }, () => {
    for (const topology of TOPOLOGIES) {
      describe(topology, { concurrency: true }, () => {
        let deployment: Deployment;
        before(async () => void (deployment = await deploy(topology)));
        after(() => deployment.close());
        suite(() => deployment, topology);
      });
    }
  });
}

export function commandAll<T = string>(
  { servers }: { servers: Address[] },
  name: string,
  ...args: (string | number)[]
) {
  return Promise.all(servers.map((server) => command<T>(server, name, ...args)));
}

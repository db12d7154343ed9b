import { setTimeout as delay } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { freePort } from './free-port.js';
import { startRedis, type TestRedis } from './redis.js';

export type TestCluster = Awaited<ReturnType<typeof startRedisCluster>>;

const SLOTS = 16_384;
const SIZE = 3;

/**
 * Starts a Redis Cluster of three masters on loopback, which takes about three seconds. Call it inside
 * `describeWith('redis-server')`, and pair it with `close()`.
 *
 * @example new Cluster((await startRedisCluster()).nodes)
 */
export async function startRedisCluster(args: readonly string[] = []) {
  const servers: TestRedis[] = [];
  const clients: Redis[] = [];
  const close = async (): Promise<void> => void (await Promise.all(servers.map((server) => server.close())));
  try {
    for (let index = 0; index < SIZE; index++) {
      // The default, 10,000 above the server's port, may be taken or out of range.
      const bus = await freePort();
      const server = await startRedis(['--cluster-enabled', 'yes', '--cluster-port', String(bus), ...args]);
      servers.push(server);
      const client = new Redis(server.url);
      const [first, next] = [index, index + 1].map((share) => Math.floor((SLOTS * share) / SIZE));
      clients.push(client);
      await client.call('CLUSTER', 'ADDSLOTSRANGE', first, next - 1);
      await client.call('CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
      for (const other of clients.slice(0, -1))
        await other.call('CLUSTER', 'MEET', server.host, server.port, bus);
    }
    await untilFormed(clients);
  } catch (error) {
    await close();
    throw error;
  } finally {
    for (const client of clients) client.disconnect();
  }
  return { servers, nodes: servers.map(({ host, port }) => ({ host, port })), close };
}

async function untilFormed(clients: readonly Redis[]): Promise<void> {
  const deadline = performance.now() + 20_000;
  for (const client of clients) {
    while (!(await client.cluster('INFO')).includes('cluster_state:ok')) {
      if (performance.now() > deadline) throw new Error('The Redis Cluster did not form in 20 s');
      await delay(50);
    }
  }
}

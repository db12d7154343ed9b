import { setTimeout as delay } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { eventually } from './eventually.js';
import { freePort } from './free-port.js';
import { command } from './redis-command.js';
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

  async function startNode() {
    // The default, 10,000 above the server's port, may be taken or out of range.
    const bus = await freePort();
    const own = [
      '--cluster-enabled',
      'yes',
      '--cluster-port',
      String(bus),
      '--repl-diskless-sync-delay',
      '0',
    ];
    const server = await startRedis([...own, ...args]);
    servers.push(server);
    return { server, bus };
  }

  /** Gives a master a replica, and resolves once that could take over. */
  async function replicate(master: TestRedis): Promise<TestRedis> {
    const { server, bus } = await startNode();
    const masters = servers.slice(0, SIZE);
    const id = await command(master, 'CLUSTER', 'MYID');
    for (const other of masters) await command(other, 'CLUSTER', 'MEET', server.host, server.port, bus);
    await eventually(async () => (await command(server, 'CLUSTER', 'NODES')).includes(id));
    await command(server, 'CLUSTER', 'REPLICATE', id);
    await eventually(async () =>
      (await command(server, 'INFO', 'replication')).includes('master_link_status:up'),
    );
    // Only the masters that know it as a replica vote for it.
    for (const other of masters)
      await eventually(async () => (await command<string[]>(other, 'CLUSTER', 'REPLICAS', id)).length > 0);
    return server;
  }

  try {
    for (let index = 0; index < SIZE; index++) {
      const { server, bus } = await startNode();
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
  return { servers, nodes: servers.map(({ host, port }) => ({ host, port })), replicate, close };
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

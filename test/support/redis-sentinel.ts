import { eventually } from './eventually.js';
import { command } from './redis-command.js';
import { startRedis, type TestRedis } from './redis.js';

export type TestSentinel = Awaited<ReturnType<typeof startRedisSentinel>>;

const name = 'main';
const SENTINELS = 3;

/**
 * Starts a primary, a replica and three Sentinels on loopback, which takes about three seconds. `args` are for the
 * first two. Call it inside `describeWith('redis-server')`, and pair it with `close()`.
 *
 * @example new Redis((await startRedisSentinel()).connection)
 */
export async function startRedisSentinel(args: readonly string[] = []) {
  const servers: TestRedis[] = [];
  const sentinels: TestRedis[] = [];
  const close = async (): Promise<void> =>
    void (await Promise.all([...sentinels, ...servers].map((one) => one.close())));

  async function primaryBy(sentinel: TestRedis): Promise<TestRedis> {
    const [, port] = await command<string[]>(sentinel, 'SENTINEL', 'GET-MASTER-ADDR-BY-NAME', name);
    return servers.find((server) => server.port === Number(port)) as TestRedis;
  }

  try {
    const own = ['--repl-diskless-sync-delay', '0', ...args];
    servers.push(await startRedis(own));
    const { host, port } = servers[0];
    servers.push(await startRedis([...own, '--replicaof', host, String(port)]));
    // A Sentinel that missed the replica would ask again only after ten seconds.
    await eventually(async () => (await command(servers[0], 'INFO', 'replication')).includes('state=online'));
    while (sentinels.length < SENTINELS)
      sentinels.push(await startRedis([], [`sentinel monitor ${name} ${host} ${port} 2`]));
    for (const sentinel of sentinels)
      await eventually(async () =>
        (await command(sentinel, 'INFO', 'sentinel')).includes(`slaves=1,sentinels=${SENTINELS}`),
      );
  } catch (error) {
    await close();
    throw error;
  }
  return {
    servers,
    sentinels,
    /** Options for ioredis. */
    connection: { name, sentinels: sentinels.map(({ host, port }) => ({ host, port })) },
    primary: () => primaryBy(sentinels[0]),
    /** Resolves once every Sentinel names the new primary. The old one takes writes for some ten seconds more. */
    async failover(): Promise<void> {
      const old = await primaryBy(sentinels[0]);
      await eventually(() =>
        command(sentinels[0], 'SENTINEL', 'FAILOVER', name).catch((error: Error) => {
          if (!error.message.startsWith('NOGOODSLAVE')) throw error;
        }),
      );
      for (const sentinel of sentinels) await eventually(async () => (await primaryBy(sentinel)) !== old);
    },
    close,
  };
}

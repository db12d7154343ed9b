import type { Cluster, ClusterOptions, Redis, RedisOptions } from 'ioredis';
import { endAllNodesWith } from './cluster-nodes.js';

export type RedisClient = Redis | Cluster;

/** Takes back the user's options that would change our keys or the shape of replies. */
const NEUTRAL = { keyPrefix: '', stringNumbers: false, monitor: false, replyMapping: 'legacy' } as const;

/** The ms after which the next Sentinel is asked. By default ioredis waits for ever. */
const SENTINEL_TIMEOUT = 1000;

/** In place of the user's, which may give up: an instance that stopped reconnecting would stop working. */
const retryStrategy = (attempt: number): number => Math.min(attempt * 50, 1000);

/** Whether the server has become a replica. A new connection to the same address may reach the primary. */
export function isDemotion(error: unknown): boolean {
  return error instanceof Object && /\b(READONLY|MASTERDOWN)\b/.test(String((error as Error).message));
}

function isFromSelect(error: unknown): boolean {
  return (error as { command?: { name?: string } }).command?.name === 'select';
}

/** ioredis 5.4 lets the `socketTimeout` of a closed connection run on, and destroys the next one with it. */
function clearSocketTimer(client: Redis): void {
  const timed = client as unknown as { socketTimeoutTimer?: NodeJS.Timeout };
  clearTimeout(timed.socketTimeoutTimer);
  timed.socketTimeoutTimer = undefined;
}

/** A checked `connection` option, which holds no socket. Every client of both stores is made here. */
export class Connector {
  /** The user's ioredis `keyPrefix`, or `''`. The clients have none, since BullMQ refuses it: put it before each key. */
  readonly keyPrefix: string;
  readonly isCluster: boolean;
  /** In the order in which a new client asks them. */
  private sentinels: RedisOptions['sentinels'];

  constructor(private readonly template: RedisClient) {
    this.keyPrefix = template.options.keyPrefix ?? '';
    this.isCluster = template.isCluster;
    this.sentinels = (template.options as RedisOptions).sentinels;
  }

  /**
   * A new client, which follows the primary wherever it goes. The caller must listen for its `'error'`, and close
   * it. It connects at once, unless `overrides` say `lazyConnect`. In a cluster `overrides` are for each node, but
   * `lazyConnect` and `enableOfflineQueue` are for the whole.
   */
  createClient(overrides: RedisOptions = {}, clusterOverrides: ClusterOptions = {}): RedisClient {
    const { lazyConnect = false, enableOfflineQueue = true, ...rest } = overrides;
    const whole = { ...NEUTRAL, lazyConnect, enableOfflineQueue };
    // ioredis waits this long for a socket that is dead already, and keeps the process alive meanwhile.
    const each = { disconnectTimeout: 100, ...rest };
    if (!this.isCluster) {
      const client = this.single({ retryStrategy, reconnectOnError: isDemotion, ...whole, ...each });
      // ioredis would go on in database 0, among another application's keys.
      client.on('error', (error) => isFromSelect(error) && client.disconnect(true));
      return client.on('close', () => clearSocketTimer(client));
    }
    const cluster = this.template as Cluster;
    const client = cluster.duplicate([], {
      ...whole,
      scaleReads: 'master',
      clusterRetryStrategy: retryStrategy,
      ...clusterOverrides,
      redisOptions: { ...cluster.options.redisOptions, ...NEUTRAL, ...each },
    });
    return endAllNodesWith(client);
  }

  private single(options: RedisOptions): Redis {
    const template = this.template as Redis;
    const { sentinels } = this;
    if (!sentinels) return template.duplicate(options);
    const client = template.duplicate({
      sentinels,
      role: 'master',
      // Without it, writes go on to the old primary until a Sentinel demotes it, and are then thrown away.
      failoverDetector: true,
      sentinelCommandTimeout: template.options.sentinelCommandTimeout ?? SENTINEL_TIMEOUT,
      sentinelRetryStrategy: retryStrategy,
      ...options,
    });
    // One that ends by itself keeps its watch on the Sentinels, which reconnects for ever and holds the process.
    if (client.options.failoverDetector) client.once('end', () => client.disconnect());
    // A client that gives up early would otherwise be followed by one that asks the same Sentinel.
    client.once('sentinelError', () => {
      if (this.sentinels === sentinels) this.sentinels = [...sentinels.slice(1), sentinels[0]];
    });
    return client;
  }
}

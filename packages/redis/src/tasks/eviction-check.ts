import type { Cluster, Redis } from 'ioredis';
import type { RedisClient } from '../connection/connector.js';

/** The ms between checks. `CONFIG SET`, and a failover in a cluster, change the policy with no new connection. */
const CHECK_EVERY = 60_000;

const CURE = 'Set maxmemory-policy to noeviction, on replicas too, or give tasks a Redis of their own.';

/** Tells when the `maxmemory-policy` of a client's primaries lets them drop keys, and when it no longer does. */
export class EvictionCheck {
  /** Called only when the finding changes, so that reconnections do not repeat it. */
  listener: ((danger: string | undefined) => void) | undefined;
  private danger: string | undefined;
  private timer: NodeJS.Timeout | undefined;
  private round = 0;
  private stopped = false;

  /** Checks each time that `client` connects, and from time to time. Nothing waits for it, and it never fails. */
  follow(client: RedisClient): void {
    client.on('ready', () => void this.check(client));
    this.timer = setInterval(() => void this.check(client), CHECK_EVERY).unref();
  }

  stop(): void {
    this.stopped = true;
    clearInterval(this.timer);
  }

  private async check(client: RedisClient): Promise<void> {
    if (this.stopped || client.status !== 'ready') return;
    const round = ++this.round;
    const primaries = client.isCluster ? (client as Cluster).nodes('master') : [client as Redis];
    const policies = await Promise.all(primaries.map(readPolicy));
    if (this.stopped || round !== this.round) return;
    const danger = describeDanger(policies);
    // A server that gave no answer may still be the one that evicts.
    if (danger === this.danger || (danger === undefined && policies.includes(undefined))) return;
    this.danger = danger;
    this.listener?.(danger);
  }
}

/** Undefined if the server does not say. INFO comes first, because hosted servers and most ACLs refuse CONFIG. */
async function readPolicy(server: Redis): Promise<string | undefined> {
  const info = await server.info('memory').catch(() => '');
  const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1];
  if (policy !== undefined || server.status !== 'ready') return policy;
  const reply = await server.config('GET', 'maxmemory-policy').catch(() => undefined);
  return Array.isArray(reply) && typeof reply[1] === 'string' ? reply[1] : undefined;
}

/** By the worst of the policies. The `volatile` ones drop only keys that expire, and of tasks only ended ones do. */
function describeDanger(policies: readonly (string | undefined)[]): string | undefined {
  const sorted = [...policies].sort();
  const ofAllKeys = sorted.find((policy) => policy?.startsWith('allkeys-'));
  const policy = ofAllKeys ?? sorted.find((it) => it?.startsWith('volatile-'));
  if (policy === undefined) return undefined;
  const loss = ofAllKeys
    ? 'it drops tasks with their deadlines, and their handlers never run'
    : 'it forgets ended tasks before keepFor, so their status is lost and their ids can be started again';
  return `Redis has maxmemory-policy ${policy}. When it reaches maxmemory, ${loss}. ${CURE}`;
}

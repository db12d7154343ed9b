import type { Cluster } from 'ioredis';
import type { RedisClient } from './connector.js';

/**
 * Makes a cluster's client that only subscribes pause between reconnections. ioredis moves a broken subscription to
 * another known node at once, and forgets a node only when its connection for commands ends. Such a client opens
 * hardly any of those, so with all nodes down it would go round them at full speed. With one always open, it forgets
 * them one by one, closes, and heeds its retry strategy.
 */
export function paceSubscriber(client: RedisClient): void {
  if (!client.isCluster) return;
  const cluster = client as Cluster;
  const keepOneOpen = (): void => {
    if (cluster.status !== 'ready') return;
    const nodes = cluster.nodes();
    // A failure ends that node's connection, which leads here again.
    if (nodes.every(({ status }) => status === 'wait')) nodes[0]?.connect().catch(() => undefined);
  };
  cluster.on('ready', keepOneOpen).on('-node', keepOneOpen);
}

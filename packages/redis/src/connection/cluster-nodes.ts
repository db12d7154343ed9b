import type { Cluster, Redis } from 'ioredis';

/**
 * Makes a cluster's last `disconnect()` end all of its connections. When one ends late, ioredis 5 forgets the newer
 * one to that node, which then keeps the process alive. A connection is kept here until it ends.
 */
export function endAllNodesWith(cluster: Cluster): Cluster {
  const nodes = new Set<Redis>();
  const disconnect = cluster.disconnect.bind(cluster);
  cluster.disconnect = (reconnect = false): void => {
    const known = new Set(cluster.nodes());
    disconnect(reconnect);
    if (!reconnect) for (const node of nodes) if (!known.has(node)) node.disconnect();
  };
  return cluster.on('+node', (node: Redis) => nodes.add(node.once('end', () => nodes.delete(node))));
}

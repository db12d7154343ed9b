import { setTimeout as delay } from 'node:timers/promises';
import type { Cluster, Redis } from 'ioredis';
import type { Clients } from './clients.js';
import type { DeadlineIndex } from './deadline-index.js';
import type { Keys } from './keys.js';

const PAGE = 1000;
const FIRST_WAIT = 1000;
const LONGEST_WAIT = 60_000;

interface Context {
  clients: Clients;
  keys: Keys;
  index: DeadlineIndex;
  report: (error: unknown) => void;
}

/**
 * Indexes the records that version 0.1 wrote with no index, which also finds those whose job is lost. It takes one
 * SCAN of the database, once for each prefix. It never rejects.
 */
export async function indexOnce(context: Context, stop: AbortSignal): Promise<void> {
  for (let wait = FIRST_WAIT; !stop.aborted; wait = Math.min(wait * 2, LONGEST_WAIT)) {
    try {
      const client = await context.clients.ready();
      if (await client.exists(context.keys.indexed)) return;
      const nodes = client.isCluster ? (client as Cluster).nodes('master') : [client as Redis];
      for (const node of nodes) await indexNode(context, node, stop);
      await client.set(context.keys.indexed, 1);
      return;
    } catch (error) {
      if (!stop.aborted) context.report(error);
      await delay(wait, undefined, { signal: stop }).catch(() => undefined);
    }
  }
}

async function indexNode({ keys, index }: Context, node: Redis, stop: AbortSignal): Promise<void> {
  let cursor = '0';
  do {
    stop.throwIfAborted();
    const [next, found] = await node.scan(cursor, 'MATCH', keys.anyRecord, 'COUNT', PAGE);
    const byKind = new Map<string, string[]>();
    for (const { kind, id } of found.flatMap((key) => keys.parseRecord(key) ?? [])) {
      if (!byKind.get(kind)?.push(id)) byKind.set(kind, [id]);
    }
    await Promise.all([...byKind].map(([kind, ids]) => index.add(kind, ids)));
    if (byKind.size > 0) await index.addKinds([...byKind.keys()]);
    cursor = next;
  } while (cursor !== '0');
}

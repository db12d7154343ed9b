import type * as BullMQ from 'bullmq';
import { checkPeer, TimeboxConfigError } from '../../../../core/src/index.js';
import type { Clients } from '../clients.js';
import type { Keys } from '../keys.js';

export const QUEUE = 'deadlines';

let loading: Promise<typeof BullMQ> | undefined;

/** Only here, so that the rest of `nestjs-timebox/redis` works without it. */
export function loadBullMQ(): Promise<typeof BullMQ> {
  return (loading ??= import('bullmq').catch((error: unknown) => {
    const [cause] = String((error as Error).message).split('\n');
    throw new TimeboxConfigError(`redisTaskStore() needs the package bullmq, which failed to load: ${cause}`);
  }));
}

export function checkBullMQ(): void {
  checkPeer('redisTaskStore()', 'bullmq', '5.30.0');
}

/** A BullMQ queue for each kind, so that an instance takes only the jobs that it has a handler for. */
export class Queues {
  private readonly queues = new Map<string, Promise<BullMQ.Queue>>();
  private readonly opened = new Map<string, BullMQ.Queue>();

  constructor(
    private readonly clients: Clients,
    private readonly keys: Keys,
  ) {}

  async remove(kind: string, jobId: string): Promise<void> {
    // An instance that only ends tasks has no bound on its kinds but this one.
    if (!this.queues.has(kind) && this.queues.size >= 1000) return;
    await (await this.of(kind)).remove(jobId);
  }

  /** What `of` would give, if that needs no wait. */
  atHand(kind: string): BullMQ.Queue | undefined {
    return this.clients.connected && this.opened.get(kind);
  }

  async of(kind: string): Promise<BullMQ.Queue> {
    const client = await this.clients.ready();
    let queue = this.queues.get(kind);
    if (!queue) {
      this.queues.set(kind, (queue = this.open(kind, client)));
      // A queue whose first command failed stays broken.
      queue.catch(() => this.queues.delete(kind));
    }
    return queue;
  }

  private async open(kind: string, client: unknown): Promise<BullMQ.Queue> {
    const { Queue } = await loadBullMQ();
    const queue = new Queue(QUEUE, {
      connection: client as BullMQ.ConnectionOptions,
      prefix: this.keys.kind(kind),
      streams: { events: { maxLen: 100 } },
    });
    // They are the client's errors, which are reported there.
    queue.on('error', () => undefined);
    try {
      await queue.waitUntilReady();
    } catch (error) {
      void queue.close().catch(() => undefined);
      throw error;
    }
    this.opened.set(kind, queue);
    return queue;
  }
}

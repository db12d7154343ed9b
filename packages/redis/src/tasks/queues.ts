import type * as BullMQ from 'bullmq';
import { TimeboxConfigError } from '../../../core/src/index.js';
import type { Clients } from './clients.js';
import type { Keys } from './keys.js';

export const QUEUE = 'deadlines';

/**
 * BullMQ judges a delay by each worker's clock, so a slow one would fire late and a fast one early. Every job is
 * therefore delayed ten years beyond its time, where no worker finds it due, and `Consumer` promotes it when
 * Redis's clock says so. This is part of the stored format.
 */
export const PARKED_FOR = 315_360_000_000;

/** Only here, so that the rest of `nestjs-timebox/redis` works without it. */
export async function loadBullMQ(): Promise<typeof BullMQ> {
  try {
    return await import('bullmq');
  } catch (error) {
    const [cause] = String((error as Error).message).split('\n');
    throw new TimeboxConfigError(`redisTaskStore() needs the package bullmq, which failed to load: ${cause}`);
  }
}

/** A BullMQ queue for each kind, so that an instance takes only the jobs that it has a handler for. */
export class Queues {
  private readonly queues = new Map<string, Promise<BullMQ.Queue>>();

  constructor(
    private readonly clients: Clients,
    private readonly keys: Keys,
  ) {}

  async add(kind: string, jobId: string, message: string, at: number): Promise<void> {
    const queue = await this.of(kind);
    await queue.add('alarm', message, { jobId, timestamp: at, delay: PARKED_FOR });
  }

  async remove(kind: string, jobId: string): Promise<void> {
    // An instance that only ends tasks has no bound on its kinds but this one.
    if (!this.queues.has(kind) && this.queues.size >= 1000) return;
    await (await this.of(kind)).remove(jobId);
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
    return queue;
  }
}

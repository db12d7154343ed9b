import { setTimeout as delay } from 'node:timers/promises';
import type * as BullMQ from 'bullmq';
import type { TaskDelivery } from '../../../tasks/src/index.js';
import type { RedisClient } from '../connection.js';
import type { Clients } from './clients.js';
import { loadBullMQ, PARKED_FOR, QUEUE, type Queues } from './queues.js';

/** A job that is added for sooner than this is late by the rest of it. */
const LOOK_EVERY = 100;
const WAIT_AFTER_ERROR = 500;
const BATCH = 200;
/** The job is gone, or no longer delayed: another instance was first. */
const TAKEN = /is not in the delayed state|Missing key for job/;

export interface ConsumerOptions {
  clients: Clients;
  queues: Queues;
  kind: string;
  prefix: string;
  concurrency: number;
  recoverAfter: number;
  deliver: TaskDelivery;
  stop: AbortSignal;
  report: (error: unknown) => void;
}

/** Promotes one kind's jobs as they fall due, and works them off. */
export class Consumer {
  private worker: { bull: BullMQ.Worker<string>; client: RedisClient } | undefined;
  private readonly jobs = new Set<string | undefined>();

  constructor(private readonly options: ConsumerOptions) {}

  /** Never rejects. */
  async run(): Promise<void> {
    const { stop, report } = this.options;
    stop.addEventListener('abort', () => void this.worker?.bull.pause(true).catch(report));
    while (!stop.aborted) {
      const wait = await this.step().catch((error: unknown) => {
        report(error);
        return WAIT_AFTER_ERROR;
      });
      if (wait > 0) await delay(wait, undefined, { signal: stop }).catch(() => undefined);
    }
  }

  /** Gives finished jobs up to `grace` ms to be recorded. One that is not comes back as stalled. */
  async close(grace: number): Promise<void> {
    const until = performance.now() + grace;
    while (this.jobs.size > 0 && this.worker?.client.status === 'ready' && performance.now() < until)
      await delay(5);
    // The round trip follows the commands of the last jobs on the same connection.
    if (this.worker?.client.status === 'ready')
      await Promise.race([
        this.worker.client.exists(this.options.prefix).catch(() => 0),
        delay(grace, 0, { ref: false }),
      ]);
    this.dropWorker();
  }

  /** Returns how long to wait before the next. */
  private async step(): Promise<number> {
    const { clients, queues, kind, stop } = this.options;
    const bullmq = await loadBullMQ();
    const queue = await queues.of(kind);
    if (stop.aborted) return 0;
    if (!this.worker) this.startWorker(bullmq);
    const [nextIn, due] = await (await clients.ready()).taskDue(queue.toKey('delayed'), PARKED_FOR, BATCH);
    const promote = (id: string): Promise<void> =>
      new bullmq.Job(queue, 'alarm', '', {}, id).promote().catch((error: unknown) => {
        if (!TAKEN.test((error as Error).message)) throw error;
      });
    await Promise.all(due.map(promote));
    return due.length > 0 ? 0 : Math.max(Math.min(nextIn ?? Infinity, LOOK_EVERY), 1);
  }

  private startWorker(bullmq: typeof BullMQ): void {
    const { clients, prefix, concurrency, recoverAfter, report } = this.options;
    // The user's limits on commands and silence would cut BullMQ's blocking reads short.
    const client = clients.create({
      maxRetriesPerRequest: null,
      commandTimeout: undefined,
      socketTimeout: undefined,
    });
    const bull = new bullmq.Worker<string>(QUEUE, (job, token) => this.process(bullmq, job, token), {
      connection: client,
      prefix,
      concurrency,
      autorun: false,
      // A job is found stalled at the second check after its lock has run out.
      lockDuration: Math.ceil(recoverAfter / 2),
      stalledInterval: Math.ceil(recoverAfter / 4),
      // The record counts interruptions. A job that BullMQ failed would be a deadline lost.
      maxStalledCount: 2 ** 31 - 1,
      removeOnComplete: { count: 0 },
      runRetryDelay: WAIT_AFTER_ERROR,
    });
    bull.on('error', report);
    this.worker = { bull, client };
    // A worker that failed to connect, or whose loop threw, stays dead. The next step makes another.
    Promise.all([bull.waitUntilReady(), bull.run()]).catch((error: unknown) => {
      report(error);
      if (this.worker?.bull === bull) this.dropWorker();
    });
  }

  private dropWorker(): void {
    if (!this.worker) return;
    const { bull, client } = this.worker;
    this.worker = undefined;
    // Not awaited: with Redis down it may never settle.
    bull.close(true).catch(this.options.report);
    this.options.clients.release(client);
  }

  private async process(bullmq: typeof BullMQ, job: BullMQ.Job<string>, token?: string): Promise<void> {
    this.jobs.add(token);
    try {
      const again = await this.options.deliver(job.data);
      if (again === undefined) return;
      // If this fails the job stays active with no one to renew its lock, and comes back as stalled.
      await job.moveToDelayed(again + PARKED_FOR, token).catch(this.options.report);
      throw new bullmq.DelayedError();
    } finally {
      // A turn later, when BullMQ has sent the command that completes the job.
      setImmediate(() => this.jobs.delete(token));
    }
  }
}

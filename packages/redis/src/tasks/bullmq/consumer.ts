import { setTimeout as delay } from 'node:timers/promises';
import type * as BullMQ from 'bullmq';
import type { AlarmDelivery } from '../../../../tasks/src/internal.js';
import type { RedisClient } from '../../connection/connector.js';
import type { Clients } from '../clients.js';
import { LONGEST_DELAY } from './parked-jobs.js';
import { loadBullMQ, QUEUE } from './queues.js';

/** The ms before a new worker. They double while workers end young. The sweep stands in meanwhile. */
const FIRST_WAIT = 100;
const LONGEST_WAIT = 10_000;
const STEADY_AFTER = 2000;
/** A connection that was released has ended after this many ms. */
const TIME_TO_FAIL = 1000;

/** The user's limits on commands and silence would cut a blocking read short. BullMQ times it itself. */
const BLOCKING = {
  maxRetriesPerRequest: null,
  commandTimeout: undefined,
  socketTimeout: undefined,
  // The worker is replaced when the connection for commands follows a failover.
  failoverDetector: false,
};

export interface ConsumerOptions {
  clients: Clients;
  prefix: string;
  concurrency: number;
  recoverAfter: number;
  deliver: AlarmDelivery;
  stop: AbortSignal;
  report: (error: unknown) => void;
}

/** Keeps a worker on one kind's queue. A worker lasts until its first error, since it would retry with no pause. */
export class Consumer {
  private endWorker: (() => void) | undefined;
  private readonly jobs = new Set<string | undefined>();

  constructor(private readonly options: ConsumerOptions) {}

  get isBusy(): boolean {
    return this.endWorker !== undefined && this.jobs.size > 0;
  }

  /** Never rejects. */
  async run(): Promise<void> {
    const { stop, report } = this.options;
    let wait = 0;
    while (!stop.aborted) {
      const lasted = await this.work().catch((error: unknown) => (report(error), 0));
      wait = lasted >= STEADY_AFTER ? FIRST_WAIT : Math.min(Math.max(wait * 2, FIRST_WAIT), LONGEST_WAIT);
      await delay(wait, undefined, { signal: stop }).catch(() => undefined);
    }
  }

  close(): void {
    this.endWorker?.();
  }

  /** Gives the ms that the worker lasted. */
  private async work(): Promise<number> {
    const { clients, stop, report } = this.options;
    const bullmq = await loadBullMQ();
    // An outage is no reason to wait longer afterwards.
    const client = await clients.ready().catch(report);
    if (!client || stop.aborted) return STEADY_AFTER;
    const blocking = clients.create(BLOCKING);
    const worker = this.createWorker(bullmq, client, blocking);
    const began = performance.now();
    const ready = worker.waitUntilReady();
    let isReady = false;
    const close = (): void => {
      // In BullMQ 5 a look for stalled jobs that is under way still sets its next timer, which holds the process.
      worker.opts.stalledInterval = 1;
      // Not awaited: with Redis down it may never settle.
      worker.close(true).catch(() => undefined);
    };
    // BullMQ 5.30 throws at the process if a connection fails to start after its worker has been closed.
    const closeSoon = (): void => void setTimeout(close, TIME_TO_FAIL).unref();
    await new Promise<void>((resolve) => {
      const pause = (): void => void worker.pause(true).catch(report);
      const end = (): void => {
        if (!clients.onLoss.delete(end)) return;
        stop.removeEventListener('abort', pause);
        this.endWorker = undefined;
        // Its active jobs come back as stalled.
        if (isReady) close();
        else void ready.then(closeSoon, closeSoon);
        clients.release(blocking);
        resolve();
      };
      const fail = (error: unknown): void => {
        if (clients.onLoss.has(end)) report(error);
        end();
      };
      this.endWorker = end;
      clients.onLoss.add(end);
      stop.addEventListener('abort', pause);
      worker.on('error', fail);
      const run = async (): Promise<void> => {
        isReady = true;
        if (clients.onLoss.has(end) && !stop.aborted) await worker.run();
      };
      ready.then(run).catch(fail);
    });
    return performance.now() - began;
  }

  /** Workers share the client for commands. Each duplicates it for its blocking reads, and so gets `blocking`. */
  private createWorker(
    bullmq: typeof BullMQ,
    client: RedisClient,
    blocking: RedisClient,
  ): BullMQ.Worker<string> {
    const { prefix, concurrency, recoverAfter } = this.options;
    Object.assign(client, { duplicate: () => blocking });
    return new bullmq.Worker<string>(QUEUE, (job, token) => this.process(bullmq, job, token), {
      connection: client,
      prefix,
      concurrency,
      autorun: false,
      drainDelay: 10,
      lockDuration: Math.ceil(recoverAfter / 2),
      stalledInterval: Math.ceil(recoverAfter / 2),
      // The record counts interruptions.
      maxStalledCount: 2 ** 31 - 1,
      removeOnComplete: { count: 0 },
      removeOnFail: { count: 0 },
      runRetryDelay: FIRST_WAIT,
    });
  }

  private async process(bullmq: typeof BullMQ, job: BullMQ.Job<string>, token?: string): Promise<void> {
    this.jobs.add(token);
    try {
      const again = await this.options.deliver(job.data);
      if (again === undefined) return;
      // By this machine's clock, as the worker judges it. If this fails, the job comes back as stalled.
      const at = Date.now() + Math.min(Math.max(again, 1), LONGEST_DELAY);
      await job.moveToDelayed(at, token).catch(this.options.report);
      throw new bullmq.DelayedError();
    } finally {
      // A turn later, when BullMQ has sent the command that completes the job.
      setImmediate(() => this.jobs.delete(token));
    }
  }
}

import { setTimeout as delay } from 'node:timers/promises';
import { alarmedId, type AlarmDelivery, type Alarms } from '../../../../tasks/src/internal.js';
import type { Clients } from '../clients.js';
import type { DeadlineIndex } from '../deadline-index.js';
import type { Keys } from '../keys.js';
import { Consumer } from './consumer.js';
import { LONGEST_DELAY, unpark } from './parked-jobs.js';
import { Queues } from './queues.js';

const CLOSING_GRACE = 500;
/** The ms between looks for parked jobs: for one kind at least, and among all kinds. */
const LOOK_EVERY = 500;
const LOOK_PACE = 150;

interface Context {
  clients: Clients;
  keys: Keys;
  index: DeadlineIndex;
  recoverAfter: number;
  report: (error: unknown) => void;
}

/** Alarms as BullMQ's delayed jobs, in the Redis that has the records. */
export class BullMqAlarms implements Alarms {
  readonly tolerance = 1000;
  private readonly queues: Queues;
  private readonly consumers: Consumer[] = [];
  /** The jobs that are on their way, by key. There is one for each operation under way. */
  private readonly adding = new Map<string, Promise<unknown>>();

  constructor(private readonly context: Context) {
    this.queues = new Queues(context.clients, context.keys);
  }

  /**
   * Resolves before the job is stored, so that the job and the record share a round trip. It fails only where the
   * record's write would too, or BullMQ is missing.
   */
  async schedule(kind: string, key: string, message: string, ms: number): Promise<void> {
    const queue = this.queues.atHand(kind) ?? (await this.queues.of(kind));
    const added = queue.add('alarm', message, { jobId: key, delay: Math.min(ms, LONGEST_DELAY) });
    const forget = (): boolean => this.adding.delete(key);
    this.adding.set(
      key,
      added.then(forget, (error: unknown) => (this.context.report(error), forget())),
    );
  }

  storing(key: string): Promise<unknown> | undefined {
    return this.adding.get(key);
  }

  unschedule(kind: string, key: string): Promise<void> {
    return this.queues.remove(kind, key);
  }

  consume(kind: string, concurrency: number, deliver: AlarmDelivery, stop: AbortSignal): void {
    const prefix = this.context.keys.kind(kind);
    const consumer = new Consumer({ ...this.context, prefix, concurrency, deliver, stop });
    this.consumers.push(consumer);
    void consumer.run();
    void this.keepUnparking(kind, stop);
  }

  /** Gives finished jobs a moment to be recorded. One that is not comes back as stalled, and is dropped then. */
  async close(): Promise<void> {
    const until = performance.now() + CLOSING_GRACE;
    while (this.consumers.some(({ isBusy }) => isBusy) && performance.now() < until) await delay(5);
    if (this.consumers.length > 0 && performance.now() < until) await this.context.clients.answers();
    for (const consumer of this.consumers) consumer.close();
  }

  /** For as long as it runs, since an old instance may start a task at any time. */
  private async keepUnparking(kind: string, stop: AbortSignal): Promise<void> {
    const { index, report } = this.context;
    const found = (messages: unknown[]): Promise<void> =>
      index.add(
        kind,
        messages.flatMap((message) => alarmedId(message) ?? []),
      );
    while (!stop.aborted) {
      try {
        await unpark(await this.queues.of(kind), found, stop);
      } catch (error) {
        if (!stop.aborted) report(error);
      }
      const wait = Math.max(LOOK_EVERY, LOOK_PACE * this.consumers.length);
      await delay(wait, undefined, { signal: stop }).catch(() => undefined);
    }
  }
}

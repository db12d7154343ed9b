import { CancelledError, detach, now, quote, type Runtime } from '../../core/src/index.js';
import { describeError } from './errors.js';
import { decodeAlarm, decodeData, type Alarm, type TaskRecord } from './format.js';
import type { Kind } from './kinds.js';
import type { Ledger } from './ledger.js';
import type { TimedOutTask } from './task.js';
import type { Transaction } from './transaction.js';

export type Handler = (task: TimedOutTask) => unknown;

/** A handler that takes its process down must not do so for ever. */
const MAX_INTERRUPTIONS = 10;
const MAX_ERROR_LENGTH = 1000;
const WAIT_FOR_RECORD = 100;
const WAIT_AFTER_ERROR = 2000;
const COUNT_FAILED_EVERY = 10_000;

/** When to deliver the alarm again. Undefined if it is done with. */
type Next = number | undefined;

/** Takes the alarms of one kind, and runs its handler for the tasks that have timed out. */
export class Compensator {
  private readonly deliveries = new Set<Promise<Next>>();

  constructor(
    private readonly ledger: Ledger,
    private readonly runtime: Runtime,
    private readonly kind: string,
    private readonly known: Kind,
    private readonly handler: Handler,
  ) {}

  /** Goes on until the application begins to close. */
  start(): void {
    const { closingSignal } = this.runtime;
    const { session, settings } = this.ledger;
    const counting = setInterval(() => this.countFailed(), COUNT_FAILED_EVERY).unref();
    closingSignal.addEventListener('abort', () => clearInterval(counting));
    this.countFailed();
    const deliver = (message: string): Promise<Next> => {
      const delivery = detach(() => this.deliver(message)).finally(() => this.deliveries.delete(delivery));
      this.deliveries.add(delivery);
      return delivery;
    };
    session.consume(this.kind, settings.compensation.concurrency, deliver, closingSignal);
  }

  async finished(): Promise<void> {
    await Promise.all(this.deliveries);
  }

  private async deliver(message: string): Promise<Next> {
    const { ledger, kind } = this;
    try {
      const alarm = this.decode(message);
      const claim = await ledger.transact(kind, alarm.id, (task) => this.claim(task, alarm));
      if (typeof claim !== 'object') return claim;
      const failure = await this.run({ kind, id: alarm.id, data: claim.data });
      return await ledger.transact(kind, alarm.id, (task) => this.conclude(task, alarm, failure));
    } catch (error) {
      // The alarm is kept, for a store that is back or a release that can read it.
      ledger.report(error);
      return this.afterPause();
    }
  }

  /** Never by this instance's own clock, which may be hours ahead. If the store's is unknown, at once. */
  private async afterPause(): Promise<number> {
    // No task has the empty id.
    if (this.known.clockOffset === undefined) await this.ledger.read(this.kind, '').catch(this.ledger.report);
    const { clockOffset } = this.known;
    return clockOffset === undefined ? 0 : Math.ceil(now() + clockOffset) + WAIT_AFTER_ERROR;
  }

  private decode(message: string): Alarm {
    try {
      return decodeAlarm(this.kind, message);
    } catch (error) {
      throw this.ledger.failure(error);
    }
  }

  /** Notes that a run begins, if one is due. */
  private async claim(task: Transaction, alarm: Alarm): Promise<Next | { data: unknown }> {
    await task.load();
    for (;;) {
      const { record, time } = task;
      // Before the fence, the record's write may still be on its way.
      if (record?.alarm !== alarm.key) return time < alarm.fence ? time + WAIT_FOR_RECORD : undefined;
      if (record.state === 'running') return record.deadline;
      if (record.compensation !== 'pending') return undefined;
      if (time < record.retryAt || this.runtime.closing) return Math.max(time, record.retryAt);
      const data = decodeData(this.kind, record);
      if (record.begun - record.failures >= MAX_INTERRUPTIONS) {
        await this.giveUp(task, new Error(`The handler was interrupted ${MAX_INTERRUPTIONS} times`));
      } else if (await task.write({ begun: record.begun + 1 })) {
        if (record.begun === 0 && record.failedAt === 0) this.known.lateness.observe(time - record.deadline);
        return { data };
      }
    }
  }

  private async run(task: TimedOutTask): Promise<{ error: unknown } | undefined> {
    const { timeout } = this.ledger.settings.compensation;
    try {
      await this.runtime.runner.limit('compensation', timeout, async () => void (await this.handler(task)));
      return undefined;
    } catch (error) {
      return { error };
    }
  }

  private async conclude(task: Transaction, alarm: Alarm, failure?: { error: unknown }): Promise<Next> {
    const { keepFor, compensation } = this.ledger.settings;
    await task.load();
    while (task.record?.alarm === alarm.key && task.record.compensation === 'pending') {
      const { record, time } = task;
      if (!failure) {
        if (await task.write({ compensation: 'done', data: '' }, { expireIn: keepFor }))
          this.known.compensations.success++;
      } else if (this.runtime.closing && failure.error instanceof CancelledError) {
        // A shutdown is not the handler's fault, and costs it no attempt.
        if (await task.write({ begun: record.begun - 1 })) return time;
      } else if (record.failures + 1 >= compensation.maxAttempts) {
        await this.giveUp(task, failure.error);
      } else {
        const retryAt = time + this.backoff(record);
        if (!(await task.write({ failures: record.failures + 1, retryAt }))) continue;
        this.known.compensations.retry++;
        this.log('failed, and will be run again', failure.error);
        return retryAt;
      }
    }
    return undefined;
  }

  private async giveUp(task: Transaction, cause: unknown): Promise<void> {
    const error = describeError(cause).slice(0, MAX_ERROR_LENGTH);
    if (!(await task.write({ compensation: 'failed', error, failedAt: task.time }, { failed: true }))) return;
    this.known.compensations.failed++;
    this.log('has failed for good', cause);
    this.countFailed();
  }

  private backoff({ failures }: TaskRecord): number {
    const { delay, maxDelay } = this.ledger.settings.compensation;
    return Math.ceil(Math.min(delay * 2 ** Math.min(failures, 64), maxDelay) * (0.5 + Math.random() / 2));
  }

  /** Ids are users' data, and stay out of the log. */
  private log(what: string, error: unknown): void {
    const line = `The compensation of a task of kind ${quote(this.kind)} ${what}`;
    this.runtime.log.error(line, line, error);
  }

  private countFailed(): void {
    this.ledger.countFailed(this.kind).catch(this.ledger.report);
  }
}

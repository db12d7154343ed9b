import { setImmediate } from 'node:timers/promises';
import { CancelledError, now, quote, type Runtime } from '../../core/src/index.js';
import { describeError } from './errors.js';
import { decodeData, type Alarm, type TaskRecord } from './format.js';
import type { Kind } from './kinds.js';
import { Lease } from './lease.js';
import type { Ledger } from './ledger.js';
import { persist } from './pause.js';
import type { TimedOutTask } from './task.js';
import type { Transaction } from './transaction.js';

export type Handler = (task: TimedOutTask) => unknown;

/** When to look at the task again, on the store's clock. Undefined if its alarm is done with. */
export type Next = number | undefined;

/** A handler that takes its process down must not do so for ever. */
const MAX_INTERRUPTIONS = 10;
const MAX_ERROR_LENGTH = 1000;
const WAIT_FOR_RECORD = 100;
/** The most ms that a run with no lease is taken to last. */
const LONGEST_UNLEASED_RUN = 3_600_000;

export interface CompensationContext {
  readonly ledger: Ledger;
  readonly runtime: Runtime;
  readonly kind: string;
  readonly known: Kind;
  readonly handler: Handler;
  readonly onFailed: () => void;
}

interface Claim {
  readonly data: unknown;
  /** The key of the task's alarm, which tells it from a later task with the same id. */
  readonly alarmKey: string;
  readonly endsAt: number;
}

type Outcome = { readonly error: unknown; readonly leaseLost: boolean } | 'success';

/** One look at one task: claim it if a run is due, run the handler under a lease, and store how that ended. */
export class Compensation {
  private readonly holder: string;

  constructor(
    private readonly context: CompensationContext,
    private readonly id: string,
    /** Undefined where the sweep found the task. */
    private readonly alarm: Alarm | undefined,
  ) {
    this.holder = context.ledger.unique();
  }

  async attempt(): Promise<Next> {
    const { ledger, kind, known } = this.context;
    const claim = await this.transact((task) => this.claim(task));
    if (typeof claim !== 'object') return claim;
    if (!this.alarm) known.sweeps++;
    const outcome = await this.run(claim);
    const next = await this.transact((task) => this.conclude(task, claim, outcome));
    if (!this.alarm && next === undefined) ledger.discard(kind, claim.alarmKey);
    return next;
  }

  /** Repeated, since a write whose answer was lost would hold the task for a whole lease. */
  private transact<T>(work: (task: Transaction) => Promise<T>): Promise<T> {
    const { ledger, runtime, kind } = this.context;
    return persist(() => ledger.transact(kind, this.id, work), now() + ledger.lease, runtime.closingSignal);
  }

  private async claim(task: Transaction): Promise<Next | Claim> {
    const { alarm, holder } = this;
    const { ledger, runtime, kind, known } = this.context;
    const askedAt = now();
    await task.load();
    for (;;) {
      const { record, time } = task;
      // Before the fence, the record's write may still be on its way.
      if (alarm && record?.alarm !== alarm.key)
        return time < alarm.fence ? time + WAIT_FOR_RECORD : undefined;
      if (record?.state === 'running') return record.deadline;
      if (record?.compensation !== 'pending') return undefined;
      const data = decodeData(kind, record);
      if (record.holder === holder && time < record.retryAt)
        return { data, alarmKey: record.alarm, endsAt: askedAt + record.retryAt - time };
      if (time < record.retryAt || runtime.closing) return Math.max(time, record.retryAt);
      if (!alarm && time < record.sweepAt) return record.sweepAt;

      const interruptions = record.begun - record.failures;
      if (!alarm && interruptions > 0 && record.leased !== record.begun) {
        // Version 0.1 takes no lease. It holds the alarm while it runs, so only the sweep has to keep off.
        const longest = Math.min(ledger.settings.compensation.timeout, LONGEST_UNLEASED_RUN);
        await task.write({ leased: record.begun, sweepAt: time + Math.ceil(longest) });
      } else if (interruptions >= MAX_INTERRUPTIONS) {
        await this.giveUp(task, new Error(`The handler was interrupted ${MAX_INTERRUPTIONS} times`));
      } else {
        const begun = record.begun + 1;
        await task.write({ begun, leased: begun, holder, retryAt: time + ledger.lease, sweepAt: 0 });
        if (task.record?.holder === holder && begun === 1 && record.failedAt === 0)
          known.lateness.observe(time - record.deadline);
      }
    }
  }

  private async run({ data, endsAt }: Claim): Promise<Outcome> {
    const { ledger, runtime, kind, handler } = this.context;
    const { id } = this;
    // A turn of its own. Handlers that block would otherwise all begin before the first is seen to have ended.
    if (ledger.settings.store.durable) await setImmediate();
    const lease = new Lease(ledger, { kind, id }, this.holder, endsAt);
    try {
      const call = async (): Promise<void> => void (await handler({ kind, id, data }));
      await runtime.runner.limit('compensation', ledger.settings.compensation.timeout, call, lease.signal);
      return 'success';
    } catch (error) {
      return { error, leaseLost: lease.signal.aborted };
    } finally {
      lease.release();
    }
  }

  private async conclude(task: Transaction, { alarmKey }: Claim, outcome: Outcome): Promise<Next> {
    const { ledger, runtime, known } = this.context;
    const { keepFor, compensation } = ledger.settings;
    await task.load();
    while (task.record?.alarm === alarmKey && task.record.compensation === 'pending') {
      const { record, time } = task;
      if (outcome === 'success') {
        // Even with the lease gone: the work is done.
        if (await task.write({ compensation: 'done', data: '', holder: '' }, { expireIn: keepFor }))
          known.compensations.success++;
      } else if (record.holder !== this.holder) {
        return Math.max(time, record.retryAt);
      } else if (outcome.leaseLost) {
        if (await task.write({ holder: '', retryAt: time }))
          this.log('was interrupted, and will be run again', outcome.error);
      } else if (runtime.closing && outcome.error instanceof CancelledError) {
        // A shutdown is not the handler's fault, and costs it no attempt.
        const begun = record.begun - 1;
        await task.write({ begun, leased: begun, holder: '', retryAt: time });
      } else if (record.failures + 1 >= compensation.maxAttempts) {
        await this.giveUp(task, outcome.error);
      } else {
        const retryAt = time + this.backoff(record);
        if (!(await task.write({ failures: record.failures + 1, holder: '', retryAt }))) continue;
        known.compensations.retry++;
        this.log('failed, and will be run again', outcome.error);
      }
    }
    return undefined;
  }

  private async giveUp(task: Transaction, cause: unknown): Promise<void> {
    const error = describeError(cause).slice(0, MAX_ERROR_LENGTH);
    const values = { compensation: 'failed', holder: '', error, failedAt: task.time } as const;
    if (!(await task.write(values, { failed: true }))) return;
    this.context.known.compensations.failed++;
    this.log('has failed for good', cause);
    this.context.onFailed();
  }

  private backoff({ failures }: TaskRecord): number {
    const { delay, maxDelay } = this.context.ledger.settings.compensation;
    return Math.ceil(Math.min(delay * 2 ** Math.min(failures, 64), maxDelay) * (0.5 + Math.random() / 2));
  }

  /** Ids are users' data, and stay out of the log. */
  private log(what: string, error: unknown): void {
    const line = `The compensation of a task of kind ${quote(this.context.kind)} ${what}`;
    this.context.runtime.log.error(line, line, error);
  }
}

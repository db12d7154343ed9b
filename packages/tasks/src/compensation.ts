import { setImmediate } from 'node:timers/promises';
import { CancelledError, now, quote, TimeoutError, type Runtime } from '../../core/src/index.js';
import { describeError } from './errors.js';
import { decodeData, type Alarm, type TaskRecord } from './format.js';
import { HandlerCall, type RunEnd } from './handler-call.js';
import type { Kind } from './kinds.js';
import { Lease } from './lease.js';
import type { Ledger } from './ledger.js';
import { persist } from './pause.js';
import type { TimedOutTask } from './task.js';
import type { Transaction } from './transaction.js';
import { PATIENCE, type Turn, type Turns } from './turns.js';

export type Handler = (task: TimedOutTask) => unknown;

/** When to look at the task again, on the store's clock. Undefined if its alarm is done with. */
export type Next = number | undefined;

/** A handler that takes its process down must not do so for ever. */
const MAX_INTERRUPTIONS = 10;
const MAX_ERROR_LENGTH = 1000;
const WAIT_FOR_RECORD = 100;
/** The ms after which an interrupted task that got no turn is offered again. Its place is free meanwhile. */
const PUT_OFF = 1000;
/** The most ms that a run with no lease is taken to last. */
const LONGEST_UNLEASED_RUN = 3_600_000;

export interface CompensationContext {
  readonly ledger: Ledger;
  readonly runtime: Runtime;
  readonly turns: Turns;
  readonly kind: string;
  readonly known: Kind;
  readonly handler: Handler;
  readonly recountFailed: () => void;
}

interface Claim {
  readonly data: unknown;
  readonly alarmKey: string;
  readonly deadline: number;
  /** The end of the first lease: on the clock of `now()`, and on the store's. */
  readonly endsAt: number;
  readonly leasedUntil: number;
}

/** A run is due at `time` on the store's clock, and may begin only in a turn of this sort. */
interface TurnNeeded {
  readonly needs: 'alone' | 'shared';
  readonly time: number;
}

interface Outcome {
  readonly end: RunEnd;
  readonly error?: unknown;
}

/** A run that has timed out. Its handler may go on, and its lease is still held. */
interface Overrun {
  readonly end: 'overrun';
  readonly error: TimeoutError;
  readonly call: HandlerCall;
  readonly lease: Lease;
}

/** One look at one task: claim it if a run is due, run the handler under a lease, and store how that ended. */
export class Compensation {
  private readonly holder: string;
  private turn: Turn | undefined;

  constructor(
    private readonly context: CompensationContext,
    private readonly id: string,
    /** Undefined where the sweep found the task. */
    private readonly alarm: Alarm | undefined,
    /** Takes what is left of a run that goes on after `attempt` has resolved. */
    private readonly onOverrun: (rest: Promise<void>) => void,
  ) {
    this.holder = context.ledger.unique();
  }

  async attempt(): Promise<Next> {
    const { ledger, kind, known } = this.context;
    let isOverrunning = false;
    try {
      const claim = await this.claimInTurn();
      if (typeof claim !== 'object') return claim;
      if (!this.alarm) known.sweeps++;
      const outcome = await this.run(claim);
      if (outcome.end === 'overrun') {
        // It gives its place and its alarm back, so that handlers which hang do not hold up their kind.
        isOverrunning = true;
        this.onOverrun(this.finishOverrun(claim, outcome).finally(() => this.turn?.end()));
        return claim.leasedUntil;
      }
      const next = await this.transact((task) => this.conclude(task, claim, outcome));
      if (!this.alarm && next === undefined) ledger.discard(kind, claim.alarmKey);
      return next;
    } finally {
      // Only once the result is stored, since until then a death of the process interrupts this run too.
      if (!isOverrunning) this.turn?.end();
    }
  }

  /** The turn comes before the claim. A task that only waits has not begun, so a crash does not count against it. */
  private async claimInTurn(): Promise<Next | Claim> {
    const { turns } = this.context;
    this.turn = turns.tryShared();
    for (;;) {
      const found = await this.transact((task) => this.claim(task));
      if (typeof found !== 'object' || !('needs' in found)) return found;
      this.turn?.end();
      this.turn = await (found.needs === 'alone' ? turns.alone() : turns.shared());
      if (!this.turn) return found.time + PATIENCE + PUT_OFF;
    }
  }

  /** Repeated, since a write whose answer was lost would hold the task for a whole lease. */
  private transact<T>(work: (task: Transaction) => Promise<T>): Promise<T> {
    const { ledger, runtime, kind } = this.context;
    return persist(() => ledger.transact(kind, this.id, work), now() + ledger.lease, runtime.closingSignal);
  }

  private async claim(task: Transaction): Promise<Next | Claim | TurnNeeded> {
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
      if (record.holder === holder && time < record.retryAt) {
        const { alarm: alarmKey, deadline, retryAt } = record;
        return { data, alarmKey, deadline, endsAt: askedAt + retryAt - time, leasedUntil: retryAt };
      }
      if (time < record.retryAt || runtime.closing) return Math.max(time, record.retryAt);
      if (!alarm && time < record.sweepAt) return record.sweepAt;

      const interruptions = record.begun - record.failures;
      if (!alarm && interruptions > 0 && record.leased !== record.begun) {
        // Version 0.1 takes no lease. It holds the alarm while it runs, so only the sweep has to keep off.
        const longest = Math.min(ledger.settings.compensation.timeout, LONGEST_UNLEASED_RUN);
        await task.write({ leased: record.begun, sweepAt: time + Math.ceil(longest) });
      } else if (interruptions >= MAX_INTERRUPTIONS) {
        await this.giveUp(task, new Error(`The handler was interrupted ${MAX_INTERRUPTIONS} times`));
      } else if (!this.turn || (interruptions > 0 && !this.turn.isAlone)) {
        return { needs: interruptions > 0 ? 'alone' : 'shared', time };
      } else {
        const begun = record.begun + 1;
        await task.write({ begun, leased: begun, holder, retryAt: time + ledger.lease, sweepAt: 0 });
        if (task.record?.holder === holder && begun === 1 && record.failedAt === 0)
          known.lateness.observe(time - record.deadline);
      }
    }
  }

  private async run(claim: Claim): Promise<Outcome | Overrun> {
    const { ledger, runtime, kind, handler } = this.context;
    const { id } = this;
    // A tick of its own. Handlers that block would otherwise all begin before the first is seen to have ended.
    if (ledger.settings.store.durable) await setImmediate();
    const lease = new Lease(ledger, { kind, id }, this.holder, claim.endsAt);
    const call = new HandlerCall(runtime, ledger.settings.compensation.timeout);
    try {
      await call.run(() => handler({ kind, id, data: claim.data }), lease.signal);
      lease.release();
      return { end: 'success' };
    } catch (error) {
      if (error instanceof TimeoutError && call.succeeded) return { end: 'overrun', error, call, lease };
      lease.release();
      if (lease.signal.aborted) return { end: 'lease-lost', error };
      return { end: runtime.closing && error instanceof CancelledError ? 'shutdown' : 'failure', error };
    }
  }

  /** Keeps the lease until a handler that has timed out has really ended, so that no other run overlaps it. */
  private async finishOverrun(claim: Claim, { error, call, lease }: Overrun): Promise<void> {
    const end = await call.overrun(lease.signal);
    lease.release();
    try {
      await this.concludeWithoutAlarm(claim, { end, error });
    } finally {
      // The handler may still succeed after it has lost the task, and the task must not then stay failed.
      if (end !== 'success')
        call.succeeded
          ?.then((succeeded) =>
            succeeded ? this.concludeWithoutAlarm(claim, { end: 'success' }) : undefined,
          )
          .catch(this.context.ledger.report);
    }
  }

  /** The alarm has been put off to the end of the lease. A retry needs an earlier one, and a task that is over none. */
  private concludeWithoutAlarm(claim: Claim, outcome: Outcome): Promise<void> {
    const { ledger, runtime, kind } = this.context;
    return this.transact(async (task) => {
      const next = await this.conclude(task, claim, outcome);
      if (!isClaimed(task.record, claim)) return;
      if (next === undefined) ledger.discard(kind, task.record.alarm);
      while (isClaimed(task.record, claim) && task.record.compensation === 'pending' && !task.record.holder)
        if (await task.writeWithAlarm(Math.max(task.record.retryAt - task.time, 0), {}, {})) return;
      if (outcome.end === 'success') {
        const line = `The compensation of a task of kind ${quote(kind)} succeeded after its timeout`;
        runtime.log.warn(
          line,
          () => `${line}. Raise compensation.timeout, or have the handler heed its signal`,
        );
      }
    });
  }

  private async conclude(task: Transaction, claim: Claim, { end, error }: Outcome): Promise<Next> {
    const { ledger, known } = this.context;
    await task.load();
    if (end === 'success') return this.storeSuccess(task, claim);
    while (isClaimed(task.record, claim) && task.record.compensation === 'pending') {
      const { record, time } = task;
      if (record.holder !== this.holder) {
        return Math.max(time, record.retryAt);
      } else if (end === 'lease-lost') {
        if (await task.write({ holder: '', retryAt: time }))
          this.log('was interrupted, and will be run again', error);
      } else if (end === 'shutdown') {
        // A shutdown is not the handler's fault, and costs it no attempt.
        const begun = record.begun - 1;
        await task.write({ begun, leased: begun, holder: '', retryAt: time });
      } else if (record.failures + 1 >= ledger.settings.compensation.maxAttempts) {
        await this.giveUp(task, error);
      } else {
        const retryAt = time + this.backoff(record);
        if (!(await task.write({ failures: record.failures + 1, holder: '', retryAt }))) continue;
        known.compensations.retry++;
        this.log('failed, and will be run again', error);
      }
    }
    return undefined;
  }

  /** The work is done, even if the lease is gone or the task has been given up meanwhile. */
  private async storeSuccess(task: Transaction, claim: Claim): Promise<undefined> {
    const { ledger, known, recountFailed } = this.context;
    while (isClaimed(task.record, claim) && task.record.compensation !== 'done') {
      const hadFailed = task.record.compensation === 'failed';
      const effects = { expireIn: ledger.settings.keepFor, ...(hadFailed && { failed: false }) };
      if (!(await task.write({ compensation: 'done', data: '', holder: '' }, effects))) continue;
      known.compensations.success++;
      if (hadFailed) recountFailed();
    }
    return undefined;
  }

  private async giveUp(task: Transaction, cause: unknown): Promise<void> {
    const error = describeError(cause).slice(0, MAX_ERROR_LENGTH);
    const values = { compensation: 'failed', holder: '', error, failedAt: task.time } as const;
    if (!(await task.write(values, { failed: true }))) return;
    this.context.known.compensations.failed++;
    this.log('has failed for good', cause);
    this.context.recountFailed();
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

/** A timed-out task's deadline never changes, and so tells it from a later task with the same id. */
function isClaimed(record: TaskRecord | undefined, { deadline }: Claim): record is TaskRecord {
  return record?.state === 'timed-out' && record.deadline === deadline;
}

import { CancelledError, withoutStack } from '../../errors/errors.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener } from '../../pipeline/stage.js';
import { Wait } from '../../pipeline/wait.js';
import { noteAbort } from '../../scope/bystanders.js';
import { Scope, sparedUntil, type ScopeHost } from '../../scope/scope.js';

interface Waiter {
  readonly call: Call;
  readonly attempt: Attempt;
  readonly outer: Listener;
}

/** One shared run: the scope around it, which is no caller's, and the calls that wait for it. */
export class Flight extends Scope implements Listener {
  readonly operation: string;
  readonly host: ScopeHost;
  readonly number = 1;
  private readonly waiters = new Map<Wait, Waiter>();
  /** Set while its leaving aborts the run, whose clean-up that caller's retry must wait for. */
  private lastToLeave: Attempt | undefined = undefined;

  constructor(
    first: Call,
    /** Called once, when nobody can join any longer. */
    private readonly onClosed: () => void,
  ) {
    super(undefined, first.clock, Infinity);
    this.operation = first.operation;
    this.host = first.pipeline.host;
  }

  override get enclosing(): readonly Scope[] {
    return this.lastToLeave ? [this.lastToLeave] : [...this.waiters.values()].map(({ attempt }) => attempt);
  }

  /** A shutdown spares the run for as long as it spares one of its waiters. */
  override get spareUntil(): number | undefined {
    let latest: number | undefined;
    for (const { call } of this.waiters.values()) {
      const until = sparedUntil(call.parent);
      if (until !== undefined) latest = Math.max(latest ?? until, until);
    }
    return latest;
  }

  join(call: Call, attempt: Attempt, outer: Listener): void {
    const wait: Wait = new Wait(call, attempt, outer, noTimer, () => this.leave(wait));
    this.waiters.set(wait, { call, attempt, outer });
    wait.attend();
  }

  succeed(run: Call, last: Attempt, value: unknown): void {
    this.land(run, last, ({ call, attempt, outer }, time) => outer.succeed(call, attempt, value, time));
  }

  fail(run: Call, last: Attempt, error: unknown): void {
    if (run.cancelled) for (const { call } of [...this.waiters.values()]) call.cancel(error);
    this.land(run, last, ({ call, attempt, outer }) => outer.fail(call, attempt, error));
  }

  protected expire(): void {
    // It has no deadline.
  }

  private land(run: Call, last: Attempt, tell: (waiter: Waiter, time: number) => void): void {
    if (!this.aborted) this.onClosed();
    this.end();
    for (const [wait, waiter] of this.waiters) {
      wait.resume((time) => {
        waiter.call.takeEndingOf(run);
        waiter.attempt.adopt(last);
        waiter.attempt.end();
        tell(waiter, time);
      });
    }
    this.waiters.clear();
  }

  private leave(wait: Wait): void {
    const left = this.waiters.get(wait);
    this.waiters.delete(wait);
    if (this.waiters.size > 0 || this.ended) return;
    this.onClosed();
    const reason = withoutStack(() => new CancelledError(`Every caller of ${this.operation} has left`));
    noteAbort(reason, this);
    this.lastToLeave = left?.attempt;
    this.cancel(reason);
    this.lastToLeave = undefined;
  }
}

function noTimer(): void {
  // Only the run's end resumes a waiter.
}

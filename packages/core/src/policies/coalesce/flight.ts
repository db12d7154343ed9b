import { CancelledError, withoutStack } from '../../errors/errors.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener, Stage } from '../../pipeline/stage.js';
import { Wait } from '../../pipeline/wait.js';
import { noteAbort } from '../../scope/bystanders.js';
import { currentScope, Scope, sparedUntil, type ScopeHost } from '../../scope/scope.js';
import { isReadOnce } from '../../state/read-once.js';
import { copyOf, type CopySetting } from '../../state/result-copy.js';

interface Waiter {
  readonly call: Call;
  readonly attempt: Attempt;
  readonly outer: Listener;
  readonly caller: Scope | undefined;
}

/** The scope that has just made the call. A detached call has no parent, and its caller may await it all the same. */
function callerOf(call: Call): Scope | undefined {
  return call.parent ?? currentScope();
}

/** One shared run: the scope around it, which is no caller's, and the calls that wait for it. */
export class Flight extends Scope implements Listener {
  readonly operation: string;
  readonly host: ScopeHost;
  readonly number = 1;
  /** One for each call that waits, in the order in which they came. */
  private readonly waiters = new Map<Wait, Waiter>();
  /** Set while its leaving aborts the run, whose clean-up that caller's retry must wait for. */
  private lastToLeave: Attempt | undefined = undefined;

  constructor(
    first: Call,
    /** Where a caller goes on that cannot have the run's result. */
    private readonly inner: Stage,
    private readonly copy: CopySetting | undefined,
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

  /** Whether this run waits for a call that has just been made, be it through other runs. */
  waitsFor(call: Call): boolean {
    const caller = callerOf(call);
    if (!caller) return false;
    const scopes = new Set<Scope | undefined>([caller]);
    for (const scope of scopes) {
      if (scope === this) return true;
      if (!scope || scope.ended) continue;
      if (scope instanceof Flight) for (const waiter of scope.waiters.values()) scopes.add(waiter.caller);
      else for (const outer of scope.enclosing) scopes.add(outer);
    }
    return false;
  }

  join(call: Call, attempt: Attempt, outer: Listener): void {
    const wait: Wait = new Wait(call, attempt, outer, noTimer, () => this.leave(wait));
    this.waiters.set(wait, { call, attempt, outer, caller: callerOf(call) });
    wait.attend();
  }

  succeed(run: Call, last: Attempt, value: unknown): void {
    if ((this.waiters.size > 1 || this.copy) && isReadOnce(value)) return this.giveToOne(run, last, value);
    this.land((waiter, time) => {
      const { call, attempt, outer } = endAs(run, last, waiter);
      const own = copyOf(call, this.copy, value);
      if ('error' in own) outer.fail(call, attempt, own.error);
      else outer.succeed(call, attempt, own.value, time);
    });
  }

  fail(run: Call, last: Attempt, error: unknown): void {
    if (run.cancelled) for (const { call } of [...this.waiters.values()]) call.cancel(error);
    this.land((waiter) => {
      const { call, attempt, outer } = endAs(run, last, waiter);
      outer.fail(call, attempt, error);
    });
  }

  protected expire(): void {
    // It has no deadline.
  }

  /** The caller who has waited longest gets the stream. Each of the others runs the method for a stream of its own. */
  private giveToOne(run: Call, last: Attempt, stream: unknown): void {
    let isGiven = false;
    this.land((waiter, time) => {
      const { call, attempt, outer } = waiter;
      if (isGiven) {
        warnOfStream(call);
        return this.inner.run(call, attempt, outer, time);
      }
      isGiven = true;
      endAs(run, last, waiter);
      outer.succeed(call, attempt, stream, time);
    });
  }

  private land(tell: (waiter: Waiter, time: number) => void): void {
    if (!this.aborted) this.onClosed();
    this.end();
    for (const [wait, waiter] of this.waiters) wait.resume((time) => tell(waiter, time));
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

/** Ends the waiter's attempt as the run's last one has ended, and returns the waiter. */
function endAs(run: Call, last: Attempt, waiter: Waiter): Waiter {
  waiter.call.takeEndingOf(run);
  waiter.attempt.adopt(last);
  waiter.attempt.end();
  return waiter;
}

function warnOfStream({ operation, pipeline }: Call): void {
  pipeline.host.log.warn(
    `${operation} shared stream`,
    () =>
      `${operation} ran again for a caller that had joined its run: a stream or a Response cannot be shared. Read it inside the method`,
  );
}

function noTimer(): void {
  // Only the run's end resumes a waiter.
}

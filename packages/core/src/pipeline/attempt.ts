import { TimeoutError, withoutStack } from '../errors/errors.js';
import type { TimeoutEvent } from '../runtime/events.js';
import type { Runtime } from '../runtime/runtime.js';
import { Scope, type Slot } from '../scope/scope.js';
import type { Alarm } from '../time/alarm-heap.js';
import { clearAlarm, now, setAlarm } from '../time/clock.js';
import { exit, type Call } from './call.js';
import type { Operation } from '../runtime/operation.js';
import { WITHDRAWN, type Listener } from './policy.js';

/** Where an attempt is. `invoking` is the method's synchronous part; `abandoned` runs on with nobody waiting. */
export const Phase = { waiting: 0, invoking: 1, running: 2, abandoned: 3 } as const;
type Phase = (typeof Phase)[keyof typeof Phase];

/**
 * One run of a method: its scope, and what hears the method's own result. Its verdict goes
 * outwards once, at the result or at the abort; the scope ends when the method does, which may be much later.
 */
export class Attempt extends Scope implements Alarm {
  ticket: Alarm['ticket'] = undefined;
  /** Undefined once the verdict is out. */
  private outer: Listener | undefined = undefined;
  /**
   * Dropped at the end. Timers and sockets begun in the method keep its scope alive, and through the call it
   * would keep the arguments, and the scope of the call before, without end.
   */
  private call: Call | undefined = undefined;

  constructor(private readonly owner: Operation) {
    super(undefined, Infinity);
  }

  get operation(): string {
    return this.owner.name;
  }

  get runtime(): Runtime {
    return this.owner.runtime;
  }

  get phase(): Phase {
    return (this.state >> 2) as Phase;
  }

  set phase(phase: Phase) {
    this.state = (this.state & 3) | (phase << 2);
  }

  get attempt(): number {
    return this.extras?.attempt ?? 1;
  }

  /** Tells a stream to stop. Whoever sets it calls `end()` once the stream has. */
  get teardown(): (() => void) | undefined {
    return this.extras?.teardown;
  }

  set teardown(teardown: () => void) {
    this.extra.teardown = teardown;
  }

  /** Keeps the slot until the method has really ended. */
  occupy(slot: Slot): void {
    this.extra.slot = slot;
  }

  /** Whether its call is waiting for it. */
  get active(): boolean {
    return this.outer !== undefined;
  }

  /** Makes this the call's present attempt, with `limit` ms from `time`. */
  begin(call: Call, outer: Listener, time: number, limit: number): void {
    this.call = call;
    this.outer = outer;
    this.parent = call.parent;
    if (call.notes) {
      const { attempt, node, span } = call.notes;
      Object.assign(this.extra, { attempt, node, span });
      if (node) node.attempts = attempt;
    }
    call.scope = this;
    this.limitTo(time, limit);
  }

  limitTo(time: number, limit: number): void {
    // A subscriber that makes its source emit sets the idle limit twice.
    clearAlarm(this);
    this.deadline = time + limit;
    setAlarm(this, time, limit);
  }

  ring(): void {
    this.isAbortedAt(this.deadline);
  }

  succeed(value: unknown): void {
    const { call } = this;
    const time = now();
    if (this.isTooLateAt(time)) {
      this.drop(value);
    } else this.conclude()?.succeed(call as Call, value, time);
  }

  fail(error: unknown): void {
    const { call } = this;
    // An enclosing deadline that has just passed is the real cause of whatever the method reports.
    this.isAbortedAt(now());
    if (this.aborted) this.giveUp();
    this.conclude()?.fail(call as Call, error);
  }

  /** For a failure that is heard inside the scope. What follows it, a fallback say, belongs to the caller. */
  failInContext(error: unknown): void {
    if (this.active) this.call?.inContext(() => this.fail(error));
    else this.end();
  }

  /**
   * A stream has a value, or is complete. Returns whether to pass that on. The first is the attempt's success;
   * from then on no other policy has a say, and failures go straight to the call.
   */
  accept(value: unknown): boolean {
    const time = now();
    const { call, outer } = this;
    if (this.isTooLateAt(time) || !call || !outer) return false;
    this.lift();
    if (call.notes?.firstValueAfter !== undefined) return true;
    this.outer = undefined;
    outer.succeed(call, value, time);
    if (call.notes?.firstValueAfter === undefined || call.scope !== this) {
      // A retry wants another attempt in place of this value.
      this.teardown?.();
      return false;
    }
    this.outer = exit;
    if (call.cancelled) this.stop(call.note.reason);
    return this.active;
  }

  /** A stream that has been accepted is over: it completed, or its consumer has had enough. */
  complete(): void {
    const { call } = this;
    if (this.conclude()) call?.complete(now());
  }

  override cancel(reason: unknown): void {
    if (this.active) this.call?.cancel(reason);
    else this.abort(reason);
  }

  /** Aborts, in the caller's async context, and fails the attempt with the reason. */
  stop(reason: unknown): void {
    this.call?.inContext(() => {
      clearAlarm(this);
      // In the middle of the method's synchronous part its kind of result is still unknown: the verdict waits.
      if (this.abort(reason) && this.phase !== Phase.invoking) this.giveUp();
    });
  }

  /** Sends the verdict of an aborted attempt, if it is not out yet. */
  giveUp(): void {
    const { call, outer, reason } = this;
    if (!call || !outer) return;
    this.outer = undefined;
    if (this.phase === Phase.waiting) {
      call.notes?.wait?.leave();
      this.end();
    } else if (!this.ended) {
      this.phase = Phase.abandoned;
      this.owner.stats.abandoned++;
      this.teardown?.();
    }
    if (reason === call.notes?.ownError) this.reportTimeout(call, reason as TimeoutError);
    outer.fail(call, reason);
  }

  /** Undoes the call that began this attempt. The scope stays open, for what the method has bound to it. */
  withdraw(): void {
    const { call, outer } = this;
    this.lift();
    this.call = this.outer = this.parent = undefined;
    this.phase = Phase.waiting;
    call?.markCancelled(WITHDRAWN);
    outer?.fail(call as Call, WITHDRAWN);
    this.releaseSlot();
  }

  /** Ends a withdrawn attempt that no call will take over. */
  discard(reason: unknown): void {
    this.abort(reason);
    this.end();
  }

  override end(): void {
    if (this.ended) return;
    clearAlarm(this);
    if (this.phase === Phase.abandoned) this.owner.stats.abandoned--;
    super.end();
    if (!this.active) this.call = undefined;
    if (this.extras) this.extras.teardown = this.extras.node = undefined;
    this.releaseSlot();
  }

  protected expire(): void {
    const { call } = this;
    if (!call) return;
    const { timeout, maxDuration } = call.pipeline;
    let limit = timeout.duration;
    if (call.notes?.firstValueAfter !== undefined) limit = timeout.idle;
    else if (maxDuration - (this.deadline - call.startedAt) < 1e-3) limit = maxDuration;
    this.stop((call.note.ownError = withoutStack(() => new TimeoutError(this.operation, limit))));
  }

  private drop(value: unknown): void {
    this.end();
    this.guard('discarding a late result', () => this.owner.spec.discard?.(value));
  }

  private isTooLateAt(time: number): boolean {
    if (time >= this.deadline) this.isAbortedAt(time);
    if (this.aborted) this.giveUp();
    return this.aborted;
  }

  /** Ends the scope. Returns who is still owed the verdict. */
  private conclude(): Listener | undefined {
    const { outer } = this;
    this.outer = this.call = undefined;
    this.end();
    return outer;
  }

  private lift(): void {
    clearAlarm(this);
    this.deadline = Infinity;
  }

  private releaseSlot(): void {
    const slot = this.extras?.slot;
    if (!slot) return;
    this.extra.slot = undefined;
    slot.release();
  }

  private reportTimeout(call: Call, { operation, timeoutMs }: TimeoutError): void {
    const event: TimeoutEvent = { type: 'timeout', operation, timeoutMs, attempt: call.attempt };
    const { onTimeout } = call.pipeline.timeout;
    this.owner.stats.timeouts++;
    call.emit(event);
    if (onTimeout) this.guard('onTimeout', () => onTimeout.call(call.self, { ...event, args: call.args }));
  }
}

/** The listener of the stages inside the timeout. */
export const toAttempt: Listener = {
  succeed: (call, value) => call.scope?.succeed(value),
  fail: (call, error) => call.scope?.fail(error),
};

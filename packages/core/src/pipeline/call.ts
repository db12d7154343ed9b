import { AsyncResource, executionAsyncId } from 'node:async_hooks';
import { CancelledError, codeOf } from '../errors/errors.js';
import type { CallNode } from '../policies/monitor/call-node.js';
import type { Method, ResultKind } from '../results/method.js';
import type { TimeboxEvent } from '../runtime/events.js';
import type { Work } from '../runtime/running-work.js';
import type { Outcome } from '../telemetry/stats.js';
import type { CallSpan } from '../runtime/tracer.js';
import { followSignal } from '../scope/follow-signal.js';
import { currentScope, type Dependent, type Scope } from '../scope/scope.js';
import { now } from '../time/clock.js';
import type { Attempt } from './attempt.js';
import type { Pipeline } from './pipeline.js';
import { WITHDRAWN, type Listener } from './policy.js';
import type { Wait } from './wait.js';

/** Takes a stream to its consumer. */
export interface Receiver {
  /** Takes what an attempt's method returned, and drives the attempt. */
  attach(attempt: Attempt, result: unknown): void;
  /** The call ended with this, and not through `attach`. */
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** What a method returned before its call began, and the scope in which it ran. The first attempt takes it over. */
export interface Primed {
  readonly result: unknown;
  readonly attempt?: Attempt;
  readonly span?: CallSpan | undefined;
}

/** The outermost listener. */
export const exit: Listener = {
  succeed: (call, value, time) => call.succeed(value, time),
  fail: (call, error) => call.fail(error),
};

/** The same number. Node reads its async ids from a Float64Array, and V8 would keep each in a box of its own. */
function unboxed(id: number): number {
  return id < 2 ** 31 ? id | 0 : id;
}

/** What only calls off the fast path need. */
export class CallNotes {
  attempt = 1;
  cancelled = false;
  reason: unknown = undefined;
  /** The latest timeout or refusal by this call's own policies. */
  ownError: unknown = undefined;
  /** A retry gave up, here or further in. */
  exhausted = false;
  fellBack = false;
  /** The outcome, once the call has failed. */
  failure: Outcome | undefined = undefined;
  /** The method may yet prove a plain helper, so no policy may refuse or queue it. */
  tentative = false;
  /** For a stream: ms to its first value. */
  firstValueAfter: number | undefined = undefined;
  node: CallNode | undefined = undefined;
  span: CallSpan | undefined = undefined;
  wait: Wait | undefined = undefined;
  primed: Primed | undefined = undefined;
  /** The result of a call that ended before it had a receiver. */
  result: { value: unknown } | { error: unknown } | undefined = undefined;
  unfollow: (() => void) | undefined = undefined;
}

/**
 * One call of a method, across its attempts. As an AsyncResource it remembers the
 * caller's async context, for the parts that a timer or another call sets off.
 */
export class Call extends AsyncResource implements Dependent, Work {
  previous: Dependent | undefined = undefined;
  next: Dependent | undefined = undefined;
  index = -1;
  readonly parent: Scope | undefined = currentScope();
  readonly startedAt = now();
  /** The latest attempt. */
  scope: Attempt | undefined = undefined;
  /** For a promise, only its `resolve`: a pending call is a tenth smaller without `reject` and an object for the two. */
  receiver: Receiver | ((value: unknown) => void) | undefined = undefined;
  /** What the caller gets. Undefined until the method has shown it, or the caller has been given something. */
  kind: ResultKind | undefined = undefined;
  notes: CallNotes | undefined = undefined;

  constructor(
    readonly pipeline: Pipeline,
    readonly method: Method,
    readonly self: unknown,
    readonly args: unknown[],
  ) {
    super('TimeboxCall', unboxed(executionAsyncId()));
  }

  get note(): CallNotes {
    return (this.notes ??= new CallNotes());
  }

  /** The receiver, if it is that of a stream. */
  get stream(): Receiver | undefined {
    return typeof this.receiver === 'function' ? undefined : this.receiver;
  }

  get attempt(): number {
    return this.notes?.attempt ?? 1;
  }

  get cancelled(): boolean {
    return this.notes?.cancelled === true;
  }

  get running(): boolean {
    return this.index >= 0;
  }

  get waiting(): boolean {
    return this.notes?.wait !== undefined;
  }

  /** Whether the call may wait for a backoff or in a queue. A plain value is due now. */
  get mayWait(): boolean {
    return (this.kind ?? this.method.kind) !== 'plain' && !this.pipeline.runtime.closing;
  }

  /** The moment by which any wait must be over. */
  get deadline(): number {
    return Math.min(this.startedAt + this.pipeline.maxDuration, this.parent?.nearestDeadline ?? Infinity);
  }

  /**
   * Runs `fn` in the caller's async context. It gets a copy, because before Node 24 `AsyncLocalStorage.run`
   * writes to the running resource: a stream that emits inside its attempt would find the attempt's stores.
   */
  inContext(fn: () => void): void {
    this.runInAsyncScope(() => new AsyncResource('TimeboxCall')).runInAsyncScope(fn);
  }

  /** Runs a user's hook or predicate. If it throws, that is logged and the answer is undefined. */
  guard<T>(what: string, fn: () => T): T | undefined {
    return this.pipeline.runtime.log.guard(this.pipeline.operation.name, what, fn);
  }

  emit(event: TimeboxEvent): void {
    this.notes?.span?.event(event);
    this.pipeline.runtime.emit(event);
  }

  start(): void {
    const { parent, pipeline } = this;
    const { signal } = this.method;
    pipeline.runtime.work.add(this);
    pipeline.stats.inFlight++;
    if (parent?.node) this.note.node = parent.node.beginChild(this);
    const { tracer } = pipeline.runtime;
    if (tracer) this.note.span = this.note.primed?.span ?? tracer(pipeline.operation.spec);
    if (parent?.isAbortedAt(this.startedAt)) this.refuse(parent.reason);
    else if (signal?.aborted) this.refuse(signal.reason);
    else {
      parent?.add(this);
      if (signal) this.note.unfollow = followSignal(signal, (reason) => this.cancel(reason));
      pipeline.first.run(this, exit, this.startedAt);
    }
  }

  /** Ends the call from outside. The failure starts wherever the call now is, and passes out through each stage. */
  cancel(reason: unknown): void {
    if (!this.running || this.cancelled) return;
    const notes = this.markCancelled(reason);
    if (this.scope?.active) this.scope.stop(reason);
    else notes.wait?.cancel(reason);
  }

  markCancelled(reason: unknown): CallNotes {
    return Object.assign(this.note, { cancelled: true, reason });
  }

  succeed(value: unknown, time: number): void {
    // An attempt that began before a stream's receiver came has ended with its value, and nothing follows it.
    if (this.stream && !this.scope?.ended) {
      this.note.firstValueAfter = time - this.startedAt;
      return;
    }
    this.complete(time);
    this.resolve(value);
  }

  /** Counts the call as a success. A stream's receiver calls it when the stream is over. */
  complete(time: number): void {
    this.finish(this.notes?.fellBack ? 'fallback' : 'success', time);
  }

  fail(error: unknown): void {
    if (error === WITHDRAWN) {
      this.leave();
      this.notes?.node?.withdraw(now());
      return;
    }
    const { notes } = this;
    let outcome: Outcome = 'error';
    if (notes?.cancelled) outcome = 'cancelled';
    else if (error !== undefined && error === notes?.ownError) {
      outcome = codeOf(error) === 'TIMEOUT' ? 'timeout' : 'rejected';
    }
    this.note.failure = outcome;
    this.finish(outcome, now(), error);
    const leaving = outcome === 'timeout' ? this.mapTimeout(error) : error;
    if (notes?.exhausted) this.parent?.markExhausted(leaving);
    this.reject(leaving);
  }

  resolve(value: unknown): void {
    const { receiver } = this;
    if (typeof receiver === 'function') receiver(value);
    else if (receiver) receiver.resolve(value);
    else this.note.result = { value };
  }

  reject(error: unknown): void {
    const { receiver } = this;
    if (typeof receiver === 'function')
      receiver({ then: (_: unknown, reject: Receiver['reject']) => reject(error) });
    else if (receiver) receiver.reject(error);
    else this.note.result = { error };
  }

  /** Names the receiver. It hears at once of a result that is already there. */
  deliverTo(receiver: Receiver): void {
    this.receiver = receiver;
    const result = this.notes?.result;
    if (!result) return;
    if ('error' in result) this.reject(result.error);
    else this.resolve(result.value);
  }

  private refuse(reason: unknown): void {
    this.markCancelled(reason);
    this.fail(reason);
  }

  private finish(outcome: Outcome, time: number, error?: unknown): void {
    const { notes } = this;
    this.leave();
    this.pipeline.stats.record(outcome, notes?.firstValueAfter ?? time - this.startedAt);
    notes?.node?.end(outcome, time);
    notes?.span?.end(outcome, notes.attempt, error);
  }

  private leave(): void {
    this.parent?.remove(this);
    this.notes?.unfollow?.();
    this.notes?.primed?.attempt?.discard(new CancelledError('The call was refused'));
    this.pipeline.stats.inFlight--;
    this.pipeline.runtime.work.remove(this);
  }

  private mapTimeout(error: unknown): unknown {
    const map = this.pipeline.timeout.error;
    return (map && this.guard('the error option', () => map(error as never))) ?? error;
  }
}

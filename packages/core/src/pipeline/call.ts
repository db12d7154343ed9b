import { AsyncResource, executionAsyncId } from 'node:async_hooks';
import { isExpectedAnswer } from '../errors/classify.js';
import { codeOf, isPassingCancellation, type TimeoutError } from '../errors/errors.js';
import { noteAbort, warnOfSharedWork } from '../scope/bystanders.js';
import { afterThisJob } from '../scope/new-work.js';
import { followSignal } from '../scope/follow-signal.js';
import { nextSeries } from '../scope/idempotency-key.js';
import { Repeats } from '../scope/repeats.js';
import { noteFallbackIn, outwardsFrom, sparedUntil, type Dependent, type Scope } from '../scope/scope.js';
import type { OperationStats, Outcome } from '../telemetry/stats.js';
import { currentClock } from '../time/clock.js';
import { Attempt } from './attempt.js';
import type { CallEvent, ObservedCall, Observer } from './observer.js';
import type { Pipeline } from './pipeline.js';
import type { Parting, Work } from './running-work.js';
import type { Listener, Stage } from './stage.js';

export type AnyFunction = (...args: never[]) => unknown;

/** What an attempt runs in place of the method. */
export interface Task {
  readonly fn: AnyFunction;
  readonly args: unknown[];
}

/** The outermost listener. */
const exit: Listener = {
  succeed: (call, attempt, value, time) => call.succeed(attempt, value, time),
  fail: (call, attempt, error) => call.fail(attempt, error),
};

/** The same number. Node reads its async ids from a Float64Array, and V8 would keep each in a box of its own. */
function unboxed(id: number): number {
  return id < 2 ** 31 ? id | 0 : id;
}

/** Notes the tightest limit that stands around a call. */
export function noteCallers(stats: OperationStats, parent: Scope | undefined): void {
  let tightest: Scope | undefined;
  for (const scope of outwardsFrom(parent))
    if (scope.standingLimit < (tightest?.standingLimit ?? Infinity)) tightest = scope;
  stats.callers.saw(tightest?.standingLimit ?? Infinity, tightest?.operation ?? '');
}

/** What few calls need. */
class Extras {
  attempts = 1;
  cancelled = false;
  reason: unknown = undefined;
  /** The ms to the first of many values. */
  answeredAfter: number | undefined = undefined;
  /** The attempts that were still active when a later one was opened. */
  earlier: Attempt[] | undefined = undefined;
  observers: Observer[] | undefined = undefined;
  /** The attempt that this call is a part of. */
  whole: Attempt | undefined = undefined;
  counted = true;
  isDismissed = false;
  unfollow: (() => void) | undefined = undefined;
  repeats: Repeats | undefined = undefined;
}

/**
 * One call of a method, across its attempts. A subclass runs the method and takes the result to the caller. As
 * an AsyncResource it remembers the caller's async context, for the parts that a timer or another call sets off.
 */
export abstract class Call extends AsyncResource implements Dependent, Work, ObservedCall {
  previous: Dependent | undefined = undefined;
  next: Dependent | undefined = undefined;
  index = -1;
  readonly clock = currentClock();
  readonly startedAt = this.clock.now();
  /** The attempt that was opened last, or the one that has answered. */
  latest: Attempt | undefined = undefined;
  /** For the scopes of its attempts. */
  series: number;
  private extras: Extras | undefined = undefined;

  constructor(
    readonly pipeline: Pipeline,
    readonly parent: Scope | undefined,
    readonly self: unknown,
    readonly args: unknown[],
  ) {
    super('TimeboxCall', unboxed(executionAsyncId()));
    this.series = parent?.series || (pipeline.limits.repeats ? nextSeries() : 0);
  }

  /** Whether the caller can be kept waiting: for a backoff, or in a queue. */
  abstract get patient(): boolean;
  /** Whether its caller awaits one value, which another attempt or another call could give just as well. */
  abstract get givesPromise(): boolean;
  /** The same, or that is not known yet. */
  abstract get mayGivePromise(): boolean;
  /** A call of the same method with the same arguments, which takes over what this one has begun. */
  protected abstract createDelegate(parent: Scope): Call;
  /** Runs the method, or the task, in the attempt's scope, and reports to the attempt what it does. */
  abstract invoke(attempt: Attempt, task: Task | undefined): void;
  protected abstract resolve(value: unknown, outcome: Outcome): void;
  protected abstract reject(error: unknown, outcome: Outcome): void;

  private get extra(): Extras {
    return (this.extras ??= new Extras());
  }

  get operation(): string {
    return this.pipeline.name;
  }

  /** The tries at the method so far. */
  get attempts(): number {
    return this.extras?.attempts ?? 1;
  }

  /** What a retry or a hedge must know before it starts another attempt. */
  get repeats(): Repeats {
    return (this.extra.repeats ??= new Repeats());
  }

  /** Its attempts that are active. */
  get scopes(): Attempt[] {
    return [...(this.extras?.earlier ?? []), ...(this.latest ? [this.latest] : [])].filter((it) => it.active);
  }

  get cancelled(): boolean {
    return this.extras?.cancelled === true;
  }

  get reason(): unknown {
    return this.extras?.reason;
  }

  /** Its method has begun no work, so it is no call after all. */
  get isDismissed(): boolean {
    return this.extras?.isDismissed === true;
  }

  /** It has given the first of many values. */
  get answered(): boolean {
    return this.extras?.answeredAfter !== undefined;
  }

  /** It is a part of a spare attempt. */
  get isSpare(): boolean {
    return this.extras?.whole?.isSpare === true;
  }

  get running(): boolean {
    return this.index >= 0;
  }

  get waiting(): boolean {
    return this.scopes.every((attempt) => attempt.waiting);
  }

  get isRequest(): boolean {
    return false;
  }

  get parting(): Parting {
    const spared = sparedUntil(this.parent);
    if (spared === undefined) return this.scopes.length > 0 && this.waiting ? 'cancel' : 'await';
    return this.scopes.some((attempt) => attempt.restsUntil > spared) ? 'cancel' : 'leave';
  }

  get mayWait(): boolean {
    return this.patient && this.mayWaitFor(0);
  }

  /** Whether a shutdown, if one has begun, leaves the time for such a wait. */
  mayWaitFor(delay: number): boolean {
    return !this.pipeline.host.closing || this.clock.now() + delay < (sparedUntil(this.parent) ?? -Infinity);
  }

  /** The moment by which any wait must be over. */
  get deadline(): number {
    return Math.min(
      this.startedAt + this.pipeline.limits.call,
      this.parent?.deadlineOn(this.clock) ?? Infinity,
    );
  }

  get observers(): Observer[] | undefined {
    return this.extras?.observers;
  }

  /** Its own, or those of the call that it is a part of. */
  get allObservers(): readonly Observer[] | undefined {
    return this.extras?.whole?.observers ?? this.extras?.observers;
  }

  /**
   * Runs `fn` in the caller's async context. It gets a copy, because before Node 24 `AsyncLocalStorage.run`
   * writes to the running resource: a method that reports from inside its attempt would find the attempt's stores.
   */
  inContext(fn: () => void): void {
    this.runInAsyncScope(() => new AsyncResource('TimeboxCall')).runInAsyncScope(fn);
  }

  /** Runs a user's hook or predicate. If it throws, that is logged and the answer is undefined. */
  guard<T>(what: string, fn: () => T): T | undefined {
    return this.pipeline.host.log.guard(this.operation, what, fn);
  }

  emit(event: CallEvent): void {
    for (const observer of this.allObservers ?? []) observer.event?.(event);
    this.pipeline.host.emit(event);
  }

  observe(observer: Observer | undefined): void {
    if (observer) (this.extra.observers ??= []).push(observer);
  }

  /** In place of observers of its own: this call is a part of another's attempt. That call counts, and hears how this one ends. */
  partOf(whole: Attempt): void {
    Object.assign(this.extra, { whole, counted: false, attempts: whole.number });
  }

  /** Whether nothing has called it off before it starts. */
  isWanted(signal: AbortSignal | undefined): boolean {
    return !this.parent?.isAbortedAt(this.startedAt, this.clock) && !signal?.aborted;
  }

  /** Whether every gate would let it pass at once, after `ahead` others. */
  isAdmitted(ahead: number): boolean {
    return this.pipeline.gates.every((gate) => gate.admits(this, this.startedAt, ahead));
  }

  /** Sends the first attempt through the stages. `underway` says that the method has begun already. */
  start(signal: AbortSignal | undefined, underway = false, first = this.pipeline.first, outer = exit): void {
    const time = underway ? this.clock.now() : this.startedAt;
    const attempt = this.enter(signal, time);
    if (underway) attempt.underway = true;
    if (attempt.aborted && !underway) attempt.invoke(outer, undefined);
    else first.run(this, attempt, outer, time);
  }

  /**
   * Has another call, which lives in `scope` and is not counted, go on from `stage` in the attempt's place. That
   * call can outlive this one. `listener` hears how it ends.
   */
  delegate(attempt: Attempt, scope: Scope, stage: Stage, listener: Listener): void {
    const other = this.createDelegate(scope);
    other.partOf(attempt);
    other.start(undefined, attempt.underway, stage, {
      succeed(call, last, value, time): void {
        exit.succeed(call, last, value, time);
        listener.succeed(call, last, value, time);
      },
      fail(call, last, error): void {
        exit.fail(call, last, error);
        listener.fail(call, last, error);
      },
    });
  }

  /** Takes over what the stages have noted on a delegate, whose ending is about to be this call's too. */
  takeEndingOf(delegate: Call): void {
    this.catchUp(delegate.attempts);
    for (const observer of delegate.observers ?? []) this.observe(observer);
  }

  /** In place of `start`: takes further values from a method whose call has succeeded, under the idle limit alone. */
  resume(): void {
    Object.assign(this.extra, { counted: false, answeredAfter: 0 });
    const attempt = this.enter(undefined, this.startedAt);
    attempt.awaitNext();
    attempt.invoke(exit, undefined);
  }

  /** Opens an attempt, beside any that are active. The stage that opens it passes it inwards, or ends it. */
  open(): Attempt {
    const attempt = new Attempt(this);
    if (this.latest?.active) this.extra.earlier = this.scopes;
    this.latest = attempt;
    const { extras } = this;
    if (extras) attempt.inherit(this);
    if (extras?.cancelled) attempt.stop(extras.reason);
    return attempt;
  }

  countAttempt(): number {
    return ++this.extra.attempts;
  }

  /** Ends the call from outside. The failure starts wherever each attempt is, and passes out through the stages. */
  cancel(reason: unknown): void {
    if (!this.running || this.cancelled) return;
    Object.assign(this.extra, { cancelled: true, reason });
    for (const attempt of this.scopes) attempt.stop(reason);
  }

  outlasted(scope: Scope): void {
    const { stats } = this.pipeline;
    // An outer level of the same method is no caller.
    const isOwnLimit = this.extras?.whole !== undefined && scope.operation === this.operation;
    if (!isOwnLimit) stats.callerTimeouts++;
  }

  /** Cancels it on its caller's word. Whoever else awaits what it began is a bystander. */
  callOff(reason: unknown): void {
    if (!this.running) return;
    noteAbort(reason, this.parent);
    this.cancel(reason);
  }

  /** Ends a call whose method has not begun any work. To the stages it is cancelled, and nobody counts it. */
  protected dismiss(attempt: Attempt, reason: unknown): void {
    this.uncount();
    Object.assign(this.extra, { cancelled: true, reason, isDismissed: true });
    for (const other of this.scopes) if (other !== attempt) other.stop(reason);
    attempt.standAside(reason);
  }

  protected uncount(): void {
    if (this.extra.counted) this.pipeline.stats.inFlight--;
    this.extra.counted = false;
  }

  succeed(attempt: Attempt, value: unknown, time: number): void {
    if (attempt.state === 'running') {
      this.extra.answeredAfter = time - this.startedAt;
      this.latest = attempt;
      attempt.flowTo(exit);
      return;
    }
    const outcome = attempt.standsIn ? 'fallback' : 'success';
    this.finish(attempt, outcome, time, undefined, undefined);
    if (!this.answered) this.resolve(value, outcome);
  }

  fail(attempt: Attempt, error: unknown): void {
    const { host, limits } = this.pipeline;
    const whole = this.extras?.whole;
    let outcome: Outcome = 'error';
    if (this.cancelled) outcome = 'cancelled';
    else if (error !== undefined && error === attempt.ownError) {
      outcome = codeOf(error) === 'TIMEOUT' ? 'timeout' : 'rejected';
    }
    const map = outcome === 'timeout' && !whole ? limits.mapTimeout : undefined;
    const thrown = (map && this.guard('the error option', () => map(error as TimeoutError))) ?? error;
    this.finish(attempt, outcome, this.clock.now(), error, thrown);
    if (!this.parent && isPassingCancellation(error)) warnOfSharedWork(host.log, this.operation);
    this.reject(thrown, outcome);
  }

  /** Takes its place among the running work, and opens the first attempt. */
  private enter(signal: AbortSignal | undefined, time: number): Attempt {
    const { parent, pipeline, extras } = this;
    pipeline.host.work.add(this);
    if (extras?.counted !== false) {
      pipeline.stats.inFlight++;
      if (pipeline.stats.callers.wants()) noteCallers(pipeline.stats, parent);
    }
    if (extras?.observers) for (const observer of extras.observers) observer.start?.(this);
    if (parent?.isAbortedAt(time, this.clock)) this.refuseIn(parent);
    else if (signal?.aborted) this.callOff(signal.reason);
    else {
      parent?.add(this);
      if (signal) this.followSignal(signal);
    }
    return this.open();
  }

  private refuseIn(parent: Scope): void {
    // The caller of a promise gets the error a microtask later at the earliest. Any other may get it at once.
    parent.cleanUp?.refuse(this.givesPromise ? afterThisJob : undefined);
    this.cancel(parent.reason);
  }

  private followSignal(signal: AbortSignal): void {
    this.extra.unfollow = followSignal(signal, (reason) => this.callOff(reason));
  }

  private finish(attempt: Attempt, outcome: Outcome, time: number, error: unknown, thrown: unknown): void {
    const { extras } = this;
    const { stats, host } = this.pipeline;
    this.parent?.remove(this);
    host.work.remove(this);
    if (extras?.counted !== false) {
      stats.inFlight--;
      stats.record(outcome, extras?.answeredAfter ?? time - this.startedAt);
      if (outcome === 'error' && isExpectedAnswer(error)) stats.clientErrors++;
      else if (outcome === 'fallback' && this.parent) noteFallbackIn(this.parent);
    }
    if (!extras) return;
    extras.unfollow?.();
    extras.repeats?.forgetAttempts();
    const whole = extras.whole?.leading;
    whole?.adopt(attempt);
    whole?.call?.catchUp(extras.attempts);
    const ending = { outcome, attempts: extras.attempts, error, thrown, time };
    for (const observer of extras.observers ?? []) observer.end(ending, this);
  }

  private catchUp(attempts: number): void {
    if (attempts > this.attempts) this.extra.attempts = attempts;
  }
}

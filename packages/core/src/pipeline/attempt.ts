import type { TimeboxError, TimeoutError } from '../errors/errors.js';
import { asSeenFrom } from '../scope/bystanders.js';
import type { RepeatedAttempt } from '../scope/repeats.js';
import { Scope, storage } from '../scope/scope.js';
import { timeoutOf } from '../scope/waiting.js';
import type { Alarm } from '../time/alarm-heap.js';
import { clearAlarm } from '../time/clock.js';
import type { AnyFunction, Call, Task } from './call.js';
import { applyIn } from './enter.js';
import { runObserved, type Observer, type RejectedEvent, type Result } from './observer.js';
import type { Host, Pipeline } from './pipeline.js';
import type { Listener } from './stage.js';
import type { Wait } from './wait.js';

export type AttemptState =
  /** Passing the stages, or waiting in one. The method has not been called. */
  | 'entering'
  /** The same, past the breaker and the rate limit. Its clock runs, and it will be counted. */
  | 'admitted'
  /** In the method's synchronous part. An abort is noted, and its verdict waits until that has returned. */
  | 'invoking'
  | 'running'
  /** Its verdict is out, and the method runs on. */
  | 'abandoned'
  /** A scope that belongs to no call: the method ran ahead of its call, or what it gave lives on after it. */
  | 'apart'
  | 'ended';

/** Something that an attempt occupies until its method has really ended. */
export interface Slot {
  release(): void;
}

/** What few attempts need. */
class Extras {
  number = 1;
  underway = false;
  standsIn = false;
  isSpare = false;
  isUnwanted = false;
  /** When its clock started, if that was not with its call. Once it is abandoned, when that was. */
  since: number | undefined = undefined;
  ownError: TimeboxError | undefined = undefined;
  observers: readonly Observer[] | undefined = undefined;
  wait: Wait | undefined = undefined;
  slot: Slot | undefined = undefined;
  teardown: (() => void) | undefined = undefined;
  /** What the method did after its verdict was out. */
  lateResult: Result | undefined = undefined;
}

/**
 * One try at a method: what travels through the stages, and then the method's scope. Its verdict goes outwards
 * once, through {@link conclude}. The scope ends when the method does, which may be much later.
 */
export class Attempt extends Scope implements Alarm {
  ticket: Alarm['ticket'] = undefined;
  state: AttemptState = 'entering';
  readonly pipeline: Pipeline;
  /**
   * Dropped at the end. Timers and sockets begun in the method keep its scope alive, and through the call it
   * would keep the arguments, and the scope of the call before, without end.
   */
  call: Call | undefined;
  /** Who is owed the verdict. Undefined while a stage has the attempt in hand, and once the verdict is out. */
  private outer: Listener | undefined = undefined;
  private extras: Extras | undefined = undefined;

  constructor(call: Call) {
    super(call.parent, call.clock, Infinity);
    this.pipeline = call.pipeline;
    this.call = call;
    this.series = call.series;
  }

  /** A scope in which the method can run before its call starts. It knows its deadline, and sets no alarm. */
  static aheadOf(call: Call): Attempt {
    const scope = new Attempt(call);
    scope.inherit(call);
    scope.deadline = call.startedAt + Math.min(call.pipeline.limits.attempt, call.pipeline.limits.call);
    scope.state = 'apart';
    scope.call = undefined;
    return scope;
  }

  get operation(): string {
    return this.pipeline.name;
  }

  get host(): Host {
    return this.pipeline.host;
  }

  private get extra(): Extras {
    return (this.extras ??= new Extras());
  }

  get number(): number {
    return this.extras?.number ?? 1;
  }

  /** Its method began before it passed the stages, so none of them may hold it back. */
  get underway(): boolean {
    return this.extras?.underway === true;
  }

  set underway(underway: boolean) {
    this.extra.underway = underway;
  }

  /** It runs something else in place of the method, as a fallback does. */
  get standsIn(): boolean {
    return this.extras?.standsIn === true;
  }

  /** Its call can do without it, as without a hedge. It takes only room that is free, and never waits. */
  get isSpare(): boolean {
    return this.extras?.isSpare === true;
  }

  set isSpare(isSpare: boolean) {
    this.extra.isSpare = isSpare;
  }

  /** Its result was turned down, and goes to the caller only because no further attempt is allowed. */
  get isUnwanted(): boolean {
    return this.extras?.isUnwanted === true;
  }

  set isUnwanted(isUnwanted: boolean) {
    this.extra.isUnwanted = isUnwanted;
  }

  /** Its timeout or refusal, if its own call's policies raised that. */
  get ownError(): TimeboxError | undefined {
    return this.extras?.ownError;
  }

  /** Itself, or for a scope that ran ahead of its call the attempt that has taken it over. */
  get leading(): Attempt {
    const leader = this.state === 'apart' ? (this.parent as Attempt | undefined) : undefined;
    return leader?.pipeline === this.pipeline ? leader : this;
  }

  get observers(): readonly Observer[] | undefined {
    return this.extras?.observers;
  }

  override get standingLimit(): number {
    const { attempt, call } = this.pipeline.limits;
    return this.standsIn ? Infinity : Math.min(attempt, call);
  }

  protected override get asRepeatedAttempt(): RepeatedAttempt | undefined {
    return this.pipeline.limits.repeats ? this.call?.repeats.of(this) : undefined;
  }

  get slot(): Slot | undefined {
    return this.extras?.slot;
  }

  get waiting(): boolean {
    return this.extras?.wait?.isWork === false;
  }

  /** The moment before which its wait cannot end. */
  get restsUntil(): number {
    return this.extras?.wait?.until ?? -Infinity;
  }

  /** Whether its call still waits for it. */
  get active(): boolean {
    return this.state === 'entering' || this.state === 'admitted' || this.outer !== undefined;
  }

  /** Tells the method to stop. Whoever sets it calls `end()` once the method has. */
  set teardown(teardown: () => void) {
    this.extra.teardown = teardown;
  }

  /** Takes over what the call has for each of its attempts. */
  inherit({ attempts, allObservers, isSpare }: Call): void {
    if (isSpare) this.isSpare = true;
    if (attempts > 1) this.extra.number = attempts;
    if (allObservers) this.extra.observers = allObservers;
  }

  /** Takes over how an attempt ended on whose behalf this one goes on. */
  adopt({ ownError, standsIn, isUnwanted }: Attempt): void {
    if (isUnwanted) this.isUnwanted = true;
    if (ownError) this.extra.ownError = ownError;
    if (standsIn) this.extra.standsIn = true;
  }

  /** The same for a scope that ran ahead of it, which may have passed the limit already. */
  takeVerdictOf(ahead: Attempt): void {
    if (ahead.aborted && ahead.reason === ahead.ownError) this.timeOut(ahead.reason as TimeoutError);
    else if (ahead.ownError || ahead.standsIn || ahead.isUnwanted) this.adopt(ahead);
  }

  apply(fn: AnyFunction, self: unknown, args: unknown[]): unknown {
    if (this.extras?.observers) return this.applyObserved(fn, self, args);
    return applyIn(this.call, this, fn, self, args);
  }

  /** Apart, so that `apply` has no closure whose variables every call would allocate. */
  private applyObserved(fn: AnyFunction, self: unknown, args: unknown[]): unknown {
    return this.run((): unknown => Reflect.apply(fn, self, args));
  }

  override run<T>(fn: () => T): T {
    const observers = this.extras?.observers;
    return observers ? storage.run(this, runObserved<T>, observers, fn) : storage.run(this, fn);
  }

  // What a stage can do with an attempt, besides passing it inwards.

  /** Counts it as one more try at the method. */
  countAsNext(): void {
    this.extra.number = (this.call as Call).countAttempt();
  }

  /** Keeps the slot until the method has really ended. */
  occupy(slot: Slot): void {
    this.extra.slot = slot;
  }

  /** Begins its time limit. Returns false, and fails the attempt, if it has no time or was aborted on the way. */
  startClock(outer: Listener, time: number): boolean {
    const { startedAt } = this.call as Call;
    const { limits } = this.pipeline;
    const { underway } = this;
    const from = underway ? startedAt : time;
    this.state = 'admitted';
    if (from !== startedAt) this.extra.since = from;
    const limit = Math.min(limits.attempt, limits.call - (from - startedAt));
    if (limit < Infinity) this.limitTo(from, limit);
    if (underway || (limit > 0 && !this.aborted)) return true;
    this.outer = outer;
    this.ring();
    this.giveUp();
    return false;
  }

  /** For {@link Wait}: the attempt rests, or goes on. */
  rest(wait: Wait | undefined, outer: Listener | undefined): void {
    this.extra.wait = wait;
    this.outer = outer;
    this.giveUp();
  }

  /** Fails it on behalf of the breaker, bulkhead or rate limit called `name`. */
  refuse(outer: Listener, name: string, error: TimeboxError): void {
    const { operation, number: attempt } = this;
    const event: RejectedEvent = { type: 'rejected', operation, attempt, name, error };
    this.extra.ownError = error;
    this.call?.emit(event);
    this.failWith(outer, error);
  }

  /** Fails it without running the method. */
  failWith(outer: Listener, error: unknown): void {
    this.outer = outer;
    this.conclude('ended', false, error, 0);
  }

  /** Runs the method in this scope, or `task` in its place. */
  invoke(outer: Listener, task: Task | undefined): void {
    this.outer = outer;
    if (task) this.extra.standsIn = true;
    if (this.aborted && !this.underway) return this.giveUp();
    this.state = 'invoking';
    (this.call as Call).invoke(this, task);
  }

  /** Aborts this attempt alone, in the caller's async context, and fails it with the reason. */
  stop(reason: unknown): void {
    const abort = (): void => {
      clearAlarm(this);
      if (this.abort(reason, reason === this.ownError)) this.giveUp();
    };
    if (this.call) this.call.inContext(abort);
    else abort();
  }

  // What the method did. Whoever called it reports that, after `returned()`.

  /** The synchronous part is over. Report what it gave, and then call `giveUp()`. */
  returned(): void {
    this.state = 'running';
  }

  /** With `lasts`, the scope stays open for what the value has bound to it. */
  succeed(value: unknown, lasts = false): void {
    const time = this.clock.now();
    if (!this.isTooLateAt(time)) return this.conclude(lasts ? 'apart' : 'ended', true, value, time);
    this.endLate({ value });
    this.guard('discarding a late result', () => this.pipeline.subject.discard?.(value));
  }

  /** The method has ended after the attempt's verdict. */
  endLate(result: Result): void {
    if (this.observers) this.extra.lateResult = result;
    this.end();
  }

  fail(error: unknown): void {
    // An enclosing deadline that has just passed is the real cause of whatever the method reports.
    if (this.isAbortedNow()) this.giveUp();
    if (this.series !== 0) this.noteFailure();
    this.conclude('ended', false, asSeenFrom(this, error), 0);
  }

  /**
   * The method has given one of many values. Returns whether to pass it on. The first is the attempt's verdict;
   * from then on no stage has a say, and a failure goes straight to the call.
   */
  offer(value: unknown): boolean {
    const time = this.clock.now();
    const { call } = this;
    if (this.isTooLateAt(time) || !call || !this.outer) return false;
    this.lift();
    if (call.answered) return true;
    this.conclude('running', true, value, time);
    if (!this.outer) this.abandon();
    else if (call.cancelled) this.stop(call.reason);
    return this.active;
  }

  /** Begins the wait for the next of many values. What stands in for the method has no limit. */
  awaitNext(): void {
    const { idle } = this.pipeline.limits;
    if (idle < Infinity && this.active && !this.standsIn) this.limitTo(this.clock.now(), idle);
  }

  /** For the call, as it takes the first of many values. */
  flowTo(exit: Listener): void {
    this.outer = exit;
  }

  /** The values are over: the method has no more, or the consumer has had enough. */
  complete(): void {
    this.conclude('ended', true, undefined, this.clock.now());
  }

  /** The method has not begun the work that a call is for. The stages hear `reason`, and the scope stays open. */
  standAside(reason: unknown): void {
    this.conclude('apart', false, reason, 0);
  }

  private limitTo(time: number, limit: number): void {
    // A subscriber that makes its source emit sets the idle limit twice.
    clearAlarm(this);
    this.deadline = time + limit;
    this.clock.set(this, time, limit);
  }

  lift(): void {
    clearAlarm(this);
    this.deadline = Infinity;
  }

  ring(): void {
    this.isAbortedAt(this.deadline);
  }

  override cancel(reason: unknown): void {
    const { leading } = this;
    if (leading.active && !leading.aborted) leading.call?.cancel(reason);
    this.abort(reason);
  }

  /** Aborts with a timeout of its own. */
  private timeOut(error: TimeoutError): void {
    if (!this.aborted) this.extra.ownError = error;
    this.stop(error);
  }

  /** Sends the verdict of an attempt that has aborted, if that is due. */
  giveUp(): void {
    const { call, outer, reason } = this;
    if (!this.aborted || !call || !outer || this.state === 'invoking') return;
    this.extras?.wait?.leave();
    const next = this.state === 'running' ? 'abandoned' : 'ended';
    this.conclude(next, false, reason, 0, reason === this.ownError);
  }

  override end(): void {
    if (this.ended) return;
    if (this.state === 'abandoned') this.endAbandoned();
    this.state = 'ended';
    clearAlarm(this);
    super.end();
    if (!this.outer) this.call = undefined;
    const { extras } = this;
    if (extras) extras.teardown = extras.observers = extras.wait = extras.lateResult = undefined;
    this.releaseSlot();
  }

  protected expire(): void {
    const { call } = this;
    const { limits } = this.pipeline;
    let limit = Math.min(limits.attempt, limits.call);
    if (call?.answered) limit = limits.idle;
    else if (call && limits.call - (this.deadline - call.startedAt) < 1e-3) limit = limits.call;
    this.timeOut(timeoutOf(this, limit));
  }

  /** The one way for a verdict to go out. What the attempt holds is freed first, so the next one finds it. */
  private conclude(next: AttemptState, ok: boolean, result: unknown, time: number, timedOut = false): void {
    const { call, outer } = this;
    this.outer = undefined;
    if (call && outer && this.isTryAt(call)) this.measure(call, ok, time, timedOut);
    if (next === 'ended') {
      this.end();
      this.call = undefined;
    } else if (next === 'abandoned') this.abandon();
    else if (next === 'apart') this.part();
    if (!call || !outer) return;
    if (timedOut) this.pipeline.limits.onTimeout?.(call, this, result as TimeoutError);
    if (ok) outer.succeed(call, this, result, time);
    else outer.fail(call, this, result);
  }

  /** Whether its verdict is that of a try at the method, on the level that the method's timeout is about. */
  private isTryAt(call: Call): boolean {
    return this.pipeline.limits.areMeasured && this.state !== 'entering' && !call.answered && !this.standsIn;
  }

  /** It counts at its end, as its timeout does, so that their ratio is right in any window. */
  private measure(call: Call, ok: boolean, time: number, timedOut: boolean): void {
    const { extras } = this;
    const { stats } = this.pipeline;
    if (!call.isDismissed) stats.attempts++;
    if (!ok && !timedOut) return;
    const took = (ok ? time : this.clock.now()) - (extras?.since ?? call.startedAt);
    if (ok && took > this.standingLimit / 2) stats.attemptsNearLimit++;
    // A spare attempt is left out, since only those that win would be seen.
    if (!extras?.isSpare) stats.attemptDurations.add(took, timedOut);
  }

  private endAbandoned(): void {
    const { stats } = this.pipeline;
    stats.abandoned--;
    stats.abandonments.end(this.clock.now() - (this.extra.since as number));
  }

  private abandon(): void {
    if (this.state !== 'running') return;
    this.state = 'abandoned';
    this.pipeline.stats.abandoned++;
    this.pipeline.stats.abandonments.begin((this.extra.since = this.clock.now()));
    for (const observer of this.observers ?? []) {
      const hear = this.call && observer.abandoned?.(this.call);
      if (hear) this.onEnd(() => hear(this.extras?.lateResult));
    }
    this.extras?.teardown?.();
  }

  private part(): void {
    this.lift();
    this.state = 'apart';
    this.call = this.parent = undefined;
    this.releaseSlot();
  }

  private isTooLateAt(time: number): boolean {
    if (time >= this.deadline) this.isAbortedAt(time);
    if (!this.aborted) return false;
    this.giveUp();
    return true;
  }

  private releaseSlot(): void {
    const slot = this.extras?.slot;
    if (!slot) return;
    this.extra.slot = undefined;
    slot.release();
  }
}

import { isExpectedAnswer } from '../errors/classify.js';
import {
  currentScope,
  scopeIn,
  storage,
  type Dependent,
  type Scope,
  type WatchFrame,
} from '../scope/scope.js';
import type { Outcome } from '../telemetry/stats.js';
import { currentClock } from '../time/clock.js';
import { noteCallers, type AnyFunction } from './call.js';
import {
  addObservers,
  observersAbove,
  runObserved,
  type CallEvent,
  type ObservedCall,
  type Observer,
} from './observer.js';
import type { Pipeline } from './pipeline.js';

/** A later part of a watched call, such as a subscription. It is in the scope of whoever sets it off. */
export class LaterFrame implements WatchFrame {
  readonly ended = true;
  readonly isWatchFrame = true;
  readonly scope = scopeIn(storage.getStore());

  constructor(private readonly call: WatchedCall) {}

  get observers(): readonly Observer[] | undefined {
    return this.call.observers;
  }

  run<T>(fn: () => T): T {
    const { observers } = this;
    return observers ? storage.run(this, runObserved<T>, observers, fn) : storage.run(this, fn);
  }
}

/** Stands in a scope's list for a watched call, so that a timeout can name what it was waiting for. */
class Listing implements Dependent {
  previous: Dependent | undefined = undefined;
  next: Dependent | undefined = undefined;

  constructor(private readonly call: WatchedCall) {}

  get isWatched(): boolean {
    return true;
  }

  /** The calls beneath it are in the same list, and a timeout names only the innermost. */
  get operation(): string | undefined {
    const { call } = this;
    return call.observers?.some(({ hasRunningCalls }) => hasRunningCalls) ? undefined : call.operation;
  }

  outlasted(): void {
    this.call.pipeline.stats.callerTimeouts++;
  }

  cancel(): void {
    // The method is in the aborted scope itself, and hears of the abort as it would unwatched.
  }
}

/**
 * A call that is counted and shown to observers, and that nothing else knows of. It passes no stage, has no scope and
 * is no work for a shutdown. While its method runs it is in the storage, where the calls beneath find its observers.
 */
export class WatchedCall implements ObservedCall, WatchFrame {
  readonly ended = true;
  readonly isWatchFrame = true;
  readonly scope: Scope | undefined;
  readonly clock = currentClock();
  startedAt = this.clock.now();
  /** The scope that waits for it, while it runs. */
  parent: Scope | undefined = undefined;
  /** Dropped at the end, because timers and sockets that the method began keep this object alive. */
  observers: Observer[] | undefined = undefined;
  private state: 'new' | 'running' | 'over' = 'new';
  private listing: Listing | undefined = undefined;
  /** The ms to the first of many values. */
  private answeredAfter: number | undefined = undefined;

  constructor(readonly pipeline: Pipeline) {
    const store = storage.getStore();
    const scope = (this.scope = scopeIn(store));
    addObservers(this, observersAbove(store, scope));
  }

  get operation(): string {
    return this.pipeline.name;
  }

  get attempts(): number {
    return 1;
  }

  /** Whether its caller's scope has aborted. The work of a clean-up is wanted all the same. */
  get isUnwanted(): boolean {
    const { parent, listing } = this;
    if (!parent?.aborted) return false;
    return listing !== undefined || parent.host.cleanUpTimeout === 0 || parent.cleanUp?.isUntold === true;
  }

  observe(observer: Observer | undefined): void {
    if (!observer) return;
    if (this.observers) this.observers.push(observer);
    else this.observers = [observer];
  }

  emit(event: CallEvent): void {
    this.pipeline.host.emit(event);
  }

  /**
   * Runs the method. It does not go through `applyIn`, which would keep from the caller a store that the method
   * enters with `enterWith`, as the guard of nestjs-cls does.
   */
  apply(fn: AnyFunction, self: unknown, args: unknown[]): unknown {
    if (this.pipeline.host.tracer && this.observers)
      return this.applyObserved(this.observers, fn, self, args);
    return storage.run(this, Reflect.apply, fn, self, args);
  }

  /** Counts it from the moment at which it was made. */
  start(): void {
    this.startIn(this.scope?.ended ? undefined : this.scope);
  }

  private startIn(parent: Scope | undefined): void {
    const { stats } = this.pipeline;
    this.state = 'running';
    this.parent = parent;
    stats.inFlight++;
    if (stats.callers.wants()) noteCallers(stats, parent);
    if (this.observers) for (const observer of this.observers) observer.start?.(this);
    if (parent && !parent.aborted) parent.add((this.listing = new Listing(this)));
  }

  /** Starts the call of someone who consumes its result now. That is this one for the first, and a new one after. */
  startForConsumer(): WatchedCall {
    const call = this.state === 'new' ? this : new WatchedCall(this.pipeline);
    call.startedAt = call.clock.now();
    call.startIn(currentScope());
    return call;
  }

  /** The method has proved to begin no work of its own, so this is no call. What it left behind is its caller's. */
  dismiss(): void {
    if (this.state !== 'new') return;
    this.state = 'over';
    this.observers = undefined;
  }

  /** The method has given one of many values. The first ends the time that is measured. */
  answer(wasIdle = false): void {
    if (this.answeredAfter !== undefined || this.state !== 'running') return;
    const time = this.clock.now();
    this.answeredAfter = time - this.startedAt;
    this.countAttempt(true, this.answeredAfter);
    const ending = {
      outcome: 'success' as const,
      attempts: 1,
      error: undefined,
      thrown: undefined,
      time,
      wasIdle,
    };
    for (const observer of this.observers ?? []) observer.answered?.(ending, this);
  }

  succeed(wasIdle = false): void {
    this.finish('success', undefined, wasIdle);
  }

  fail(error: unknown, wasIdle = false): void {
    this.finish(this.isUnwanted ? 'cancelled' : 'error', error, wasIdle);
  }

  /** The consumer of a stream has left. After a value that is a success: `take(1)` has what it came for. */
  leave(): void {
    const hasSucceeded = this.answeredAfter !== undefined && !this.isUnwanted;
    this.finish(hasSucceeded ? 'success' : 'cancelled', undefined, true);
  }

  /** Apart, so that `apply` has no closure whose variables every call would allocate. */
  private applyObserved(observers: Observer[], fn: AnyFunction, self: unknown, args: unknown[]): unknown {
    return storage.run(this, runObserved, observers, (): unknown => Reflect.apply(fn, self, args));
  }

  private countAttempt(hasSucceeded: boolean, ms: number): void {
    const { stats } = this.pipeline;
    stats.attempts++;
    if (hasSucceeded) stats.attemptDurations.add(ms);
  }

  private finish(outcome: Outcome, error: unknown, wasIdle: boolean): void {
    if (this.state !== 'running') return;
    const { answeredAfter, listing, observers } = this;
    const { stats } = this.pipeline;
    const time = this.clock.now();
    if (listing) this.parent?.remove(listing);
    this.state = 'over';
    this.parent = this.listing = this.observers = undefined;
    if (answeredAfter === undefined) this.countAttempt(outcome === 'success', time - this.startedAt);
    stats.inFlight--;
    stats.record(outcome, answeredAfter ?? time - this.startedAt);
    if (outcome === 'error' && isExpectedAnswer(error)) stats.clientErrors++;
    if (!observers) return;
    const ending = { outcome, attempts: 1, error, thrown: error, time, wasIdle };
    for (const observer of observers) observer.end(ending, this);
  }
}

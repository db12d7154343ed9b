import { AsyncLocalStorage } from 'node:async_hooks';
import type { Log } from '../telemetry/log.js';
import type { Clock } from '../time/clock.js';
import type { AbortReports } from './abort-reports.js';
import type { CleanUp } from './clean-up.js';
import type { RepeatedAttempt } from './repeats.js';
import type { Transaction } from './transactions.js';
import { abortSignal, registerAbort } from './unawaited.js';

/** Something running inside a scope, which the scope's abort must reach. The links belong to the scope. */
export interface Dependent {
  previous: Dependent | undefined;
  next: Dependent | undefined;
  /** What a timeout calls it, if it is work that the scope waits for. */
  readonly operation?: string;
  /** The scopes in which that work runs. */
  readonly scopes?: readonly Scope[];
  /** It is a call that is only watched, so an abort does not fail it. */
  readonly isWatched?: boolean;
  /** What the log calls it, if it is a query or a request that is in flight. */
  readonly describe?: (() => string | undefined) | undefined;
  /** Hears that it was the innermost call when the limit of `scope` passed. */
  outlasted?(scope: Scope): void;
  cancel(reason: unknown): void;
}

/** The application that a scope belongs to. */
export interface ScopeHost {
  readonly log: Log;
  readonly abortReports: AbortReports;
  /** In ms. Zero is no clean-up. */
  readonly cleanUpTimeout: number;
  /** What a shutdown waits for. */
  readonly work: { add(cleanUp: CleanUp): void; remove(cleanUp: CleanUp): void };
  /** The moment at which a shutdown has no more time for work in this scope. `Infinity` until one begins. */
  closesFor(scope: Scope | undefined): number;
  createCleanUp(abortedScope: Scope): CleanUp;
}

/**
 * What the storage holds inside a call that is only watched. The code there is still in its caller's scope. A second
 * storage for such calls would slow every promise on Node 20 and 22, and `detach` would have to clear both.
 */
export interface WatchFrame {
  /** It looks like a scope that has ended, so code in a live scope pays for no further check. */
  readonly ended: true;
  readonly isWatchFrame: true;
  readonly scope: Scope | undefined;
}

export type Store = Scope | WatchFrame | undefined;

const STORAGE = Symbol.for('nestjs-timebox.scope.v2');
/** One for the process, even when the package is loaded twice. */
export const storage = ((globalThis as { [STORAGE]?: AsyncLocalStorage<Store> })[STORAGE] ??=
  new AsyncLocalStorage());

export function isWatchFrame(store: Store): store is WatchFrame {
  return store !== undefined && store.ended && (store as Partial<WatchFrame>).isWatchFrame === true;
}

/** The scope that a store stands for, even if that has ended. */
export function scopeIn(store: Store): Scope | undefined {
  return isWatchFrame(store) ? store.scope : store;
}

/** Reads the storage for code that knows only scopes. */
const storedScopes = { getStore: (): Scope | undefined => scopeIn(storage.getStore()) };

/** The scope that the running code is in. One whose method has ended binds nothing, and counts as none. */
export function currentScope(): Scope | undefined {
  const scope = scopeIn(storage.getStore());
  return scope === undefined || scope.ended ? undefined : scope;
}

/** What few scopes need. One whose method just succeeds never makes it. */
class Bindings {
  aborted = false;
  reason: unknown = undefined;
  controller: AbortController | undefined = undefined;
  endCallbacks: (() => unknown)[] | undefined = undefined;
  cleanUp: CleanUp | undefined = undefined;
  failedAt = -Infinity;
  transactions: readonly Transaction[] | undefined = undefined;
  /** Kept from its abort or its end on, since the scopes around it forget their parents as they end. */
  attemptsAround: readonly RepeatedAttempt[] | undefined = undefined;
}

/** An abort recurses into this many nested scopes. It takes deeper ones in turn, so no depth overflows the stack. */
const DEEPEST_RECURSION = 64;
let recursion = 0;
const deeper: Scope[] = [];

/**
 * How many enclosing scopes a call looks through for a deadline that has passed, so that its cost does not grow with
 * its depth. Those further out are left to their timers.
 */
const USUAL_REACH = 100;

/** A clean-up or a COMMIT holds up this many of the retries around it, nearest first. */
const MAX_ATTEMPTS_AROUND = 100;

/** A deadline, an abort signal and callbacks for the end: those of one attempt, or of one request. */
export abstract class Scope {
  ended = false;
  /** Stands for the outermost call around it that retries or hedges. Zero if there is none. */
  series = 0;
  private last: Dependent | undefined = undefined;
  private bindings: Bindings | undefined = undefined;

  constructor(
    public parent: Scope | undefined,
    readonly clock: Clock,
    /** On its clock. */
    public deadline: number,
  ) {}

  /** Whose scope this is, for logs: `Class.method`. */
  abstract get operation(): string;
  abstract get host(): ScopeHost;
  /** Which attempt of its work this is. Counts from 1. */
  abstract get number(): number;
  /** The deadline has passed: abort with a timeout. */
  protected abstract expire(): void;

  /** Hears that an abort inside it has found a COMMIT on its way. */
  noteUnknownCommit?(): void;

  /** Hears that a fallback or a stale result has answered a call inside it. */
  noteFallback?(): void;

  /** For a request: its method and route, such as `GET /orders/:id`. */
  get route(): string | undefined {
    return undefined;
  }

  /** The others follow through its `previous`. */
  get newestDependent(): Dependent | undefined {
    return this.last;
  }

  /** The scopes that its work is a part of. */
  get enclosing(): readonly Scope[] {
    return this.parent ? [this.parent] : [];
  }

  /** Only for an attempt of a call that retries or hedges. */
  protected get asRepeatedAttempt(): RepeatedAttempt | undefined {
    return undefined;
  }

  /** The ms that this scope is given each time, whatever encloses it. */
  get standingLimit(): number {
    return Infinity;
  }

  /** For a request: the moment until which a shutdown lets its work go on and wait. */
  get spareUntil(): number | undefined {
    return undefined;
  }

  private get bound(): Bindings {
    return (this.bindings ??= new Bindings());
  }

  get aborted(): boolean {
    return this.bindings !== undefined && this.bindings.aborted;
  }

  get reason(): unknown {
    return this.bindings?.reason;
  }

  /** What follows its abort. Undefined until then. */
  get cleanUp(): CleanUp | undefined {
    return this.bindings?.cleanUp;
  }

  /** When it aborted, or its method failed. `-Infinity` before. */
  get failedAt(): number {
    return this.bindings?.failedAt ?? -Infinity;
  }

  /** Those that it has begun or sent a statement in. They are noted only with `cleanUpTimeout`. */
  get openTransactions(): readonly Transaction[] {
    return this.bindings?.transactions?.filter(({ isOpen }) => isOpen) ?? [];
  }

  /** Returns false if it knew of the transaction already. */
  noteTransaction(transaction: Transaction): boolean {
    if (this.bindings?.transactions?.includes(transaction)) return false;
    this.bound.transactions = [...this.openTransactions, transaction];
    return true;
  }

  get signal(): AbortSignal {
    const { bound } = this;
    if (!bound.controller) {
      bound.controller = new AbortController();
      if (bound.aborted) bound.controller.abort(bound.reason);
      bound.cleanUp?.tell('signal');
    }
    return bound.controller.signal;
  }

  /** The ms to the nearest deadline, those of enclosing scopes included. Below zero once that has passed. */
  get timeLeft(): number {
    return this.deadlineOn(this.clock) - this.clock.now();
  }

  /** Whether anything has taken this scope's signal, or waits for its abort or its end. */
  get inUse(): boolean {
    return (this.bindings?.controller ?? this.bindings?.endCallbacks ?? this.last) !== undefined;
  }

  /** The nearest deadline that binds code in this scope, as a moment on `clock`. */
  deadlineOn(clock: Clock): number {
    return earliestOf(this, clock, Infinity)?.ownDeadlineOn(clock) ?? Infinity;
  }

  ownDeadlineOn(clock: Clock): number {
    return clock === this.clock ? this.deadline : this.deadline - this.clock.now() + clock.now();
  }

  /** Runs a user's function, and logs what it throws. */
  guard(what: string, fn: () => unknown): void {
    this.host.log.guard(this.operation, what, fn);
  }

  run<T>(fn: () => T): T {
    return storage.run(this, fn);
  }

  /**
   * Whether the scope is aborted at `time` on `clock`. A deadline that has passed takes effect here, so the
   * answer is right while the event loop is blocked and no timer can fire. The earliest deadline wins.
   */
  isAbortedAt(time: number, clock = this.clock, reach = USUAL_REACH): boolean {
    if (this.ended || this.aborted) return !this.ended;
    const due = earliestOf(this, clock, reach);
    if (!due || (!due.aborted && time < due.ownDeadlineOn(clock))) return false;
    if (!due.aborted) due.expire();
    // The abort may be on its way here still, or this scope may be one that it does not reach.
    if (due.aborted && !this.aborted) this.cancel(due.reason);
    return this.aborted;
  }

  isAbortedNow(): boolean {
    return this.isAbortedAt(this.clock.now());
  }

  /** Aborts for a reason that comes from outside. */
  cancel(reason: unknown): void {
    this.abort(reason);
  }

  /** Returns false if the scope had aborted or ended already. */
  protected abort(reason: unknown, isOwnTimeout = false): boolean {
    if (this.ended || this.aborted) return false;
    const bound = Object.assign(this.bound, { aborted: true, reason });
    this.noteFailure();
    this.keepAttemptsAround();
    registerAbort(this, isOwnTimeout, storedScopes);
    bound.cleanUp = this.createCleanUp();
    if (bound.controller) {
      bound.cleanUp.tell('signal');
      abortSignal(bound.controller, reason);
    }
    if (recursion >= DEEPEST_RECURSION) deeper.push(this);
    else if (this.last) {
      recursion++;
      try {
        this.cancelDependents();
        if (recursion === 1) while (deeper.length > 0) deeper.pop()?.cancelDependents();
      } finally {
        recursion--;
      }
    }
    return true;
  }

  protected createCleanUp(): CleanUp {
    return this.host.createCleanUp(this);
  }

  protected noteFailure(): void {
    this.bound.failedAt = this.clock.now();
  }

  /** Among this scope and those around it: the attempts of calls that retry or hedge. */
  attemptsAround(): readonly RepeatedAttempt[] {
    if (this.bindings?.attemptsAround) return this.bindings.attemptsAround;
    const found = new Set<RepeatedAttempt | undefined>();
    const scopes = new Set<Scope>([this]);
    for (const scope of scopes) {
      if (found.size > MAX_ATTEMPTS_AROUND) break;
      const kept = scope.bindings?.attemptsAround;
      for (const attempt of kept ?? [scope.asRepeatedAttempt]) found.add(attempt);
      if (!kept) for (const outer of scope.enclosing) scopes.add(outer);
    }
    return [...found].filter((attempt) => attempt !== undefined).slice(0, MAX_ATTEMPTS_AROUND);
  }

  protected keepAttemptsAround(): void {
    if (this.host.cleanUpTimeout > 0) this.bound.attemptsAround = this.attemptsAround();
  }

  /** Newest first: a call that is cancelled may free a slot, and those queued behind it must be gone by then. */
  private cancelDependents(): void {
    while (this.last) {
      const dependent = this.last;
      this.remove(dependent);
      if (dependent.operation !== undefined && !dependent.isWatched) this.cleanUp?.tell();
      dependent.cancel(this.reason);
    }
  }

  /** The method has really ended: run the callbacks, and bind nothing from here on. */
  end(): void {
    if (this.ended) return;
    if (this.last) this.keepAttemptsAround();
    this.ended = true;
    this.parent = undefined;
    if (!this.bindings) return;
    const { endCallbacks, cleanUp } = this.bindings;
    while (endCallbacks?.length) this.guard('an onScopeEnd callback', endCallbacks.pop() as () => unknown);
    if (cleanUp?.abortedScope === this) cleanUp.end();
  }

  /** From here on it aborts and ends with `leader`. */
  follow(leader: Scope): void {
    this.parent = leader;
    const link = { previous: undefined, next: undefined, scopes: [this], cancel: this.cancel.bind(this) };
    if (this.aborted) this.moveInto(leader);
    if (leader.aborted) this.cancel(leader.reason);
    else leader.add(link);
    if (leader.ended) this.end();
    else leader.onEnd(() => this.end());
  }

  private moveInto(leader: Scope): void {
    this.bound.attemptsAround &&= leader.attemptsAround();
    this.cleanUp?.moved();
  }

  /** Runs `fn` when the scope ends. Returns what calls that off. */
  onEnd(fn: () => unknown): () => void {
    const callbacks = (this.bound.endCallbacks ??= []);
    callbacks.push(fn);
    return () => {
      const index = callbacks.lastIndexOf(fn);
      if (index >= 0) callbacks.splice(index, 1);
    };
  }

  /** Runs `fn` when the scope aborts, or now if it has, without making a signal. Returns what calls that off. */
  onAbort(fn: (reason: unknown) => void, describe?: Dependent['describe']): () => void {
    const dependent: Dependent = { previous: undefined, next: undefined, describe, cancel: fn };
    if (this.aborted) fn(this.reason);
    else this.add(dependent);
    return () => this.remove(dependent);
  }

  add(dependent: Dependent): void {
    dependent.previous = this.last;
    if (this.last) this.last.next = dependent;
    this.last = dependent;
  }

  /** Does nothing for a dependent that has left already. */
  remove(dependent: Dependent): void {
    const { previous, next } = dependent;
    if (previous) previous.next = next;
    if (next) next.previous = previous;
    else if (this.last === dependent) this.last = previous;
    dependent.previous = dependent.next = undefined;
  }
}

/** A scope and those that enclose it, innermost first. */
export function* outwardsFrom(innermost: Scope | undefined): Generator<Scope> {
  for (let scope = innermost; scope && !scope.ended; scope = scope.parent) yield scope;
}

/** The `spareUntil` of the request that a scope is in, if any. */
export function sparedUntil(innermost: Scope | undefined): number | undefined {
  let outermost: Scope | undefined;
  for (const scope of outwardsFrom(innermost)) outermost = scope;
  return outermost?.spareUntil;
}

/** Among a scope and those that enclose it: one that has aborted, or else the outermost with the nearest deadline. */
function earliestOf(innermost: Scope, clock: Clock, reach: number): Scope | undefined {
  let earliest: Scope | undefined;
  let nearest = Number.MAX_VALUE;
  for (let scope: Scope | undefined = innermost; scope && !scope.ended && reach-- > 0; scope = scope.parent) {
    if (scope.aborted) return scope;
    const deadline = scope.ownDeadlineOn(clock);
    if (deadline > nearest) continue;
    earliest = scope;
    nearest = deadline;
  }
  return earliest;
}

/** Tells a scope and all that its work is a part of, the callers of a shared run included, that a fallback has answered. */
export function noteFallbackIn(innermost: Scope): void {
  const scopes = new Set([innermost]);
  for (const scope of scopes) {
    scope.noteFallback?.();
    for (const outer of scope.enclosing) scopes.add(outer);
  }
}

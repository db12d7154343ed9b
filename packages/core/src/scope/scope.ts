import { AsyncLocalStorage } from 'node:async_hooks';
import type { Log } from '../telemetry/log.js';
import type { Clock } from '../time/clock.js';

/** Something running inside a scope, which the scope's abort must reach. The links belong to the scope. */
export interface Dependent {
  previous: Dependent | undefined;
  next: Dependent | undefined;
  /** What a timeout calls it, if it is work that the scope waits for. */
  readonly operation?: string;
  /** The scopes in which that work runs. */
  readonly scopes?: readonly Scope[];
  cancel(reason: unknown): void;
}

/** The application that a scope belongs to. */
export interface ScopeHost {
  readonly log: Log;
}

const STORAGE = Symbol.for('nestjs-timebox.scope.v1');
/** One for the process, even when the package is loaded twice. */
export const storage = ((globalThis as { [STORAGE]?: AsyncLocalStorage<Scope | undefined> })[STORAGE] ??=
  new AsyncLocalStorage());

/** The scope that the running code is in. One whose method has ended binds nothing, and counts as none. */
export function currentScope(): Scope | undefined {
  const scope = storage.getStore();
  return scope === undefined || scope.ended ? undefined : scope;
}

/** What few scopes need. One whose method just succeeds never makes it. */
class Bindings {
  aborted = false;
  reason: unknown = undefined;
  controller: AbortController | undefined = undefined;
  cleanups: (() => unknown)[] | undefined = undefined;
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

const MAX_WAITING_FOR = 5;

/** A deadline, an abort signal and clean-ups: those of one attempt, or of one request. */
export abstract class Scope {
  ended = false;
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

  get signal(): AbortSignal {
    const { bound } = this;
    if (!bound.controller) {
      bound.controller = new AbortController();
      if (bound.aborted) bound.controller.abort(bound.reason);
    }
    return bound.controller.signal;
  }

  /** The ms to the nearest deadline, those of enclosing scopes included. Below zero once that has passed. */
  get timeLeft(): number {
    return this.deadlineOn(this.clock) - this.clock.now();
  }

  /** Whether anything has taken this scope's signal, or waits for its abort or its end. */
  get inUse(): boolean {
    return (this.bindings?.controller ?? this.bindings?.cleanups ?? this.last) !== undefined;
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
  protected abort(reason: unknown): boolean {
    if (this.ended || this.aborted) return false;
    const { controller } = Object.assign(this.bound, { aborted: true, reason });
    controller?.abort(reason);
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

  /** Newest first: a call that is cancelled may free a slot, and those queued behind it must be gone by then. */
  private cancelDependents(): void {
    while (this.last) {
      const dependent = this.last;
      this.remove(dependent);
      dependent.cancel(this.reason);
    }
  }

  /** The method has really ended: run the clean-ups, and bind nothing from here on. */
  end(): void {
    if (this.ended) return;
    this.ended = true;
    this.parent = undefined;
    const cleanups = this.bindings?.cleanups;
    while (cleanups?.length) this.guard('an onScopeEnd callback', cleanups.pop() as () => unknown);
  }

  /** From here on it aborts and ends with `leader`. */
  follow(leader: Scope): void {
    this.parent = leader;
    const link = { previous: undefined, next: undefined, scopes: [this], cancel: this.cancel.bind(this) };
    if (leader.aborted) this.cancel(leader.reason);
    else leader.add(link);
    if (leader.ended) this.end();
    else leader.onEnd(() => this.end());
  }

  /** Runs `fn` when the scope ends. Returns what calls that off. */
  onEnd(fn: () => unknown): () => void {
    const cleanups = (this.bound.cleanups ??= []);
    cleanups.push(fn);
    return () => {
      const index = cleanups.lastIndexOf(fn);
      if (index >= 0) cleanups.splice(index, 1);
    };
  }

  /** Runs `fn` when the scope aborts, or now if it has, without making a signal. Returns what calls that off. */
  onAbort(fn: (reason: unknown) => void): () => void {
    const dependent: Dependent = { previous: undefined, next: undefined, cancel: fn };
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

  /** The names of the innermost work that runs beneath this scope, oldest first. */
  protected waitingFor(): string[] {
    if (!this.last) return [];
    const found = new Set<string>();
    const open = this.workInside();
    for (let work = open.pop(); work && found.size < MAX_WAITING_FOR; work = open.pop()) {
      const inner = work.scopes?.flatMap((scope) => scope.workInside()) ?? [];
      if (inner.length === 0) found.add(work.operation as string);
      for (const each of inner) open.push(each);
    }
    return [...found];
  }

  /** Newest first. */
  private workInside(): Dependent[] {
    const work: Dependent[] = [];
    for (let each = this.last; each; each = each.previous) {
      if (each.operation !== undefined) work.push(each);
      else
        for (const follower of each.scopes ?? []) for (const inner of follower.workInside()) work.push(inner);
    }
    return work;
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

import { AsyncLocalStorage } from 'node:async_hooks';
import type { CallNode } from '../policies/monitor/call-node.js';
import type { Runtime } from '../runtime/runtime.js';
import type { CallSpan } from '../runtime/tracer.js';
import { ExhaustedErrors } from '../policies/retry/exhaustion.js';

/** Something running inside a scope, which the scope's abort must reach. The links belong to the scope. */
export interface Dependent {
  previous: Dependent | undefined;
  next: Dependent | undefined;
  cancel(reason: unknown): void;
}

/** Something that an attempt occupies until its method has really ended. */
export interface Slot {
  release(): void;
}

const STORAGE = Symbol.for('nestjs-timebox.scope.v1');
/** One for the process, even when the package is loaded twice. */
export const storage = ((globalThis as { [STORAGE]?: AsyncLocalStorage<Scope | undefined> })[STORAGE] ??=
  new AsyncLocalStorage());

const ABORTED = 1;
const ENDED = 2;

/** What few scopes need. A call that just succeeds never makes one. */
export class Extras {
  attempt = 1;
  node: CallNode | undefined = undefined;
  span: CallSpan | undefined = undefined;
  slot: Slot | undefined = undefined;
  teardown: (() => void) | undefined = undefined;
  reason: unknown = undefined;
  controller: AbortController | undefined = undefined;
  cleanups: (() => unknown)[] | undefined = undefined;
  exhausted: ExhaustedErrors | undefined = undefined;
}

/** The scope that the running code is in. One whose method has ended binds nothing, and counts as none. */
export function currentScope(): Scope | undefined {
  const scope = storage.getStore();
  return scope === undefined || scope.ended ? undefined : scope;
}

/** A deadline, an abort signal and clean-ups: those of one attempt, or of one request. */
export abstract class Scope {
  /** The two lowest bits are the scope's. A subclass may keep more above them, and so spare each call a field. */
  protected state = 0;
  private last: Dependent | undefined = undefined;
  protected extras: Extras | undefined = undefined;

  constructor(
    public parent: Scope | undefined,
    /** On the clock of `now()`. */
    public deadline: number,
  ) {}

  /** Whose scope this is, for logs: `Class.method`. */
  abstract get operation(): string;
  abstract readonly runtime: Runtime;
  /** Counts from 1. */
  abstract readonly attempt: number;
  /** The deadline has passed: abort with a timeout. */
  protected abstract expire(): void;

  protected get extra(): Extras {
    return (this.extras ??= new Extras());
  }

  get aborted(): boolean {
    return (this.state & ABORTED) !== 0;
  }

  get ended(): boolean {
    return (this.state & ENDED) !== 0;
  }

  get reason(): unknown {
    return this.extras?.reason;
  }

  get signal(): AbortSignal {
    const extras = this.extra;
    if (!extras.controller) {
      extras.controller = new AbortController();
      if (this.aborted) extras.controller.abort(extras.reason);
    }
    return extras.controller.signal;
  }

  /** Where the calls made in this scope are recorded, beneath a `@Monitor`. */
  get node(): CallNode | undefined {
    return this.extras?.node;
  }

  /** The nearest deadline that binds code in this scope, those of enclosing scopes included. */
  get nearestDeadline(): number {
    return this.ended ? Infinity : Math.min(this.deadline, this.parent?.nearestDeadline ?? Infinity);
  }

  /** Whether anything has taken this scope's signal, or waits for its abort or its end. */
  get inUse(): boolean {
    return (this.extras?.controller ?? this.extras?.cleanups ?? this.last) !== undefined;
  }

  /** Runs a user's function, and logs what it throws. */
  guard(what: string, fn: () => unknown): void {
    this.runtime.log.guard(this.operation, what, fn);
  }

  run<T>(fn: () => T): T {
    const span = this.extras?.span;
    return storage.run(this, span ? (): T => span.around(fn) : fn);
  }

  /**
   * Whether the scope is aborted at `time`. A deadline that has passed takes effect here, so the answer is
   * right while the event loop is blocked and no timer can fire. The earliest deadline wins.
   */
  isAbortedAt(time: number): boolean {
    if (this.state & (ABORTED | ENDED)) return !this.ended;
    const { parent } = this;
    if (parent?.isAbortedAt(Math.min(time, this.deadline))) this.cancel(parent.reason);
    else if (time >= this.deadline) this.expire();
    return this.aborted;
  }

  /** Aborts for a reason that comes from outside. */
  cancel(reason: unknown): void {
    this.abort(reason);
  }

  /** Returns false if the scope had aborted or ended already. */
  protected abort(reason: unknown): boolean {
    if (this.state & (ABORTED | ENDED)) return false;
    this.state |= ABORTED;
    const extras = this.extra;
    extras.reason = reason;
    extras.controller?.abort(reason);
    // Newest first: a call that is cancelled may free a slot, and those queued behind it must be gone by then.
    while (this.last) {
      const dependent = this.last;
      this.remove(dependent);
      dependent.cancel(reason);
    }
    return true;
  }

  /** The method has really ended: run the clean-ups, and bind nothing from here on. */
  end(): void {
    if (this.ended) return;
    this.state |= ENDED;
    this.parent = undefined;
    const cleanups = this.extras?.cleanups;
    while (cleanups?.length) this.guard('an onScopeEnd callback', cleanups.pop() as () => unknown);
  }

  /** Runs `fn` when the scope ends. Returns what calls that off. */
  onEnd(fn: () => unknown): () => void {
    const cleanups = (this.extra.cleanups ??= []);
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

  /** Notes, here and further out, that a retry inside has given up on this error. */
  markExhausted(error: unknown): void {
    if (this.ended) return;
    (this.extra.exhausted ??= new ExhaustedErrors()).add(error);
    this.parent?.markExhausted(error);
  }

  isExhausted(error: unknown): boolean {
    return this.extras?.exhausted?.covers(error) ?? false;
  }
}

import type { TimeboxError } from '../errors/errors.js';
import type { Outcome } from '../telemetry/stats.js';
import type { Call } from './call.js';

/** Something that a policy did. Each policy declares its own. */
export interface CallEvent {
  readonly type: string;
}

/** A breaker, bulkhead or rate limit has refused an attempt. */
export interface RejectedEvent {
  readonly type: 'rejected';
  readonly operation: string;
  readonly attempt: number;
  /** Of the breaker, bulkhead or rate limit. */
  readonly name: string;
  readonly error: TimeboxError;
}

/** What a function did. */
export type Result = { readonly value: unknown } | { readonly error: unknown };

/** How a call ended. */
export interface Ending {
  readonly outcome: Outcome;
  readonly attempts: number;
  /** As the policies saw it. */
  readonly error: unknown;
  /** As the caller gets it. */
  readonly thrown: unknown;
  readonly time: number;
}

/**
 * Follows one call, and has no say in its policies: a span, say, or a node of a call tree. It is made before the method
 * first runs, so it may never see the call start. None of its methods may throw.
 */
export interface Observer {
  start?(call: Call): void;
  /** Runs a piece of the method's code. */
  around?<T>(fn: () => T): T;
  event?(event: CallEvent): void;
  /** The observer of a call that is made beneath this one. */
  beneath?(call: Call): Observer | undefined;
  /** An attempt has failed its call, and its method runs on. Returns what hears how the method really ends. */
  abandoned?(call: Call): (result: Result | undefined) => void;
  end(ending: Ending, call: Call): void;
  /** After `end`, for a promise that is about to reject. If it returns true, the caller gets what it delivers. */
  delayFailure?(deliver: (result: Result) => void): boolean;
}

export function runObserved<T>(observers: readonly Observer[], fn: () => T): T {
  return observers.reduce<() => T>((inner, it) => (it.around ? () => it.around?.(inner) as T : inner), fn)();
}

import type { TimeboxError } from '../errors/errors.js';
import type { CallTree } from '../policies/monitor/call-tree.js';

/** An attempt, or a request, has passed its limit. */
export interface TimeoutEvent {
  readonly type: 'timeout';
  /** `Class.method`. */
  readonly operation: string;
  readonly timeoutMs: number;
  readonly attempt: number;
}

/** An attempt has failed, and the next follows after `delayMs`. */
export interface RetryEvent {
  readonly type: 'retry';
  readonly operation: string;
  /** The attempt that failed. */
  readonly attempt: number;
  readonly delayMs: number;
  /** Undefined when `retryOnResult` asked for the retry. */
  readonly error: unknown;
}

/** Why a failed attempt was the last. */
export type RetryStopReason =
  | 'attempts'
  | 'not_retryable'
  | 'exhausted'
  | 'deadline'
  | 'retry_after'
  | 'budget'
  | 'response_begun'
  | 'shutdown';

/** An attempt has failed, and no other follows. */
export interface RetryStopEvent {
  readonly type: 'retry-stop';
  readonly operation: string;
  readonly attempt: number;
  readonly reason: RetryStopReason;
  readonly error: unknown;
}

/** A fallback is about to answer in place of `error`. */
export interface FallbackEvent {
  readonly type: 'fallback';
  readonly operation: string;
  readonly error: unknown;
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

/** `'half-open'` lets only probes through. */
export type CircuitState = 'closed' | 'open' | 'half-open';

/** A circuit has changed its state. */
export interface CircuitEvent {
  readonly type: 'circuit';
  /** Of the breaker. */
  readonly name: string;
  readonly state: CircuitState;
  /** Where the breaker has a circuit for each key. */
  readonly key?: string;
}

/** A call under `@Monitor` has ended. */
export interface CallTreeEvent {
  readonly type: 'call-tree';
  readonly operation: string;
  /** It took longer than `slowerThan`. */
  readonly slow: boolean;
  readonly tree: CallTree;
}

/** Something that a policy did. Later releases may add types. */
export type TimeboxEvent =
  TimeoutEvent | RetryEvent | RetryStopEvent | FallbackEvent | RejectedEvent | CircuitEvent | CallTreeEvent;

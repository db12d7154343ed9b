import { propertyOf } from './fields.js';

/** The `code` of each error that a policy raises. */
export type TimeboxErrorCode = 'TIMEOUT' | 'CIRCUIT_OPEN' | 'BULKHEAD_FULL' | 'RATE_LIMITED' | 'CANCELLED';

/**
 * Holds the error's code. `instanceof` reads it in place of the prototype chain, so it also recognises
 * errors from a second copy of this package, and the transport exceptions that stand for them.
 */
export const BRAND = Symbol.for('nestjs-timebox.error');

/** The code of a policy's error; undefined for any other value. */
export function codeOf(error: unknown): TimeboxErrorCode | undefined {
  const code = propertyOf(error, BRAND);
  // A mock may answer for every key.
  return typeof code === 'string' ? (code as TimeboxErrorCode) : undefined;
}

/** The base of every error that a policy raises. */
export abstract class TimeboxError extends Error {
  abstract readonly code: TimeboxErrorCode;

  static override [Symbol.hasInstance](value: unknown): boolean {
    const code = codeOf(value);
    if (code === undefined) return false;
    if (this === TimeboxError) return true;
    return Object.hasOwn(this.prototype, BRAND)
      ? code === codeOf(this.prototype)
      : Object.prototype.isPrototypeOf.call(this.prototype, value as object);
  }
}

/** A time limit has passed. */
export class TimeoutError extends TimeboxError {
  readonly code = 'TIMEOUT';
  /** The innermost decorated calls that were still running beneath it, as `Class.method`: at most five. */
  declare readonly waitingFor: readonly string[];

  constructor(
    /** Whose limit it was: `Class.method`. */
    readonly operation: string,
    readonly timeoutMs: number,
  ) {
    super(`${operation} timed out after ${timeoutMs} ms`);
  }
}

/** The end of a sentence about a timeout. */
export function whileWaitingFor(operations: readonly string[] = []): string {
  return operations.length > 0 ? `, while waiting for ${operations.join(', ')}` : '';
}

/** `prefix` begins the message, where the limit was that of a part of the operation. */
export function timeoutError(
  operation: string,
  timeoutMs: number,
  waitingFor: string[],
  prefix = '',
): TimeoutError {
  const error = withoutStack(() => new TimeoutError(operation, timeoutMs));
  if (waitingFor.length === 0 && prefix === '') return error;
  const message = prefix + error.message + whileWaitingFor(waitingFor);
  error.message = message;
  return Object.assign(error, { waitingFor, stack: `${error.name}: ${message}` });
}

/** A circuit breaker is open, so the call did not run. */
export class CircuitOpenError extends TimeboxError {
  readonly code = 'CIRCUIT_OPEN';

  constructor(
    breaker: string,
    /** When it is worth calling again. */
    readonly retryAfterMs: number,
  ) {
    super(`The circuit ${breaker} is open`);
  }
}

/** A bulkhead had no slot and no room or time to wait for one, so the call did not run. */
export class BulkheadFullError extends TimeboxError {
  readonly code = 'BULKHEAD_FULL';

  constructor(bulkhead: string) {
    super(`The bulkhead ${bulkhead} is full`);
  }
}

/** A rate limit had no turn for the call in time, so it did not run. */
export class RateLimitError extends TimeboxError {
  readonly code = 'RATE_LIMITED';

  constructor(
    rateLimit: string,
    /** When the next turn is free. */
    readonly retryAfterMs: number,
  ) {
    super(`The rate limit ${rateLimit} is used up`);
  }
}

/** The work is no longer wanted: its caller left or cancelled it, or the application is closing. */
export class CancelledError extends TimeboxError {
  readonly code = 'CANCELLED';

  constructor(message = 'The call was cancelled', options?: { cause?: unknown }) {
    super(message, options);
  }
}

function brand(type: { prototype: TimeboxError }, name: string, code: TimeboxErrorCode): void {
  Object.defineProperties(type.prototype, {
    name: { value: name, writable: true, configurable: true },
    [BRAND]: { value: code },
  });
}

brand(TimeoutError, 'TimeoutError', 'TIMEOUT');
Object.defineProperty(TimeoutError.prototype, 'waitingFor', { value: Object.freeze([]), writable: true });
brand(CircuitOpenError, 'CircuitOpenError', 'CIRCUIT_OPEN');
brand(BulkheadFullError, 'BulkheadFullError', 'BULKHEAD_FULL');
brand(RateLimitError, 'RateLimitError', 'RATE_LIMITED');
brand(CancelledError, 'CancelledError', 'CANCELLED');

/**
 * Makes an error with no stack trace. Timeouts and refusals come in floods, the trace is most of their
 * cost, and it would only show a timer or the pipeline: the message names the operation.
 */
export function withoutStack<E>(create: () => E): E {
  const limit = Error.stackTraceLimit;
  // Reflect.set does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', 0);
  const error = create();
  Reflect.set(Error, 'stackTraceLimit', limit);
  return error;
}

const callersDeadlines = new WeakSet<object>();

/** Marks a timeout whose limit a remote caller chose. It says nothing about the health of a dependency. */
export function markCallersDeadline(error: TimeoutError): void {
  callersDeadlines.add(error);
}

export function isCallersDeadline(error: unknown): boolean {
  return callersDeadlines.has(error as object);
}

const passing = new WeakSet<object>();

/** What a caller gets for work that it shared, and that stopped because another caller's scope aborted. */
export function passingCancellation(cause: unknown): CancelledError {
  const error = new CancelledError('Work that this call shared with another was cancelled with that one', {
    cause,
  });
  passing.add(error);
  return error;
}

export function isPassingCancellation(error: unknown): boolean {
  return passing.has(error as object);
}

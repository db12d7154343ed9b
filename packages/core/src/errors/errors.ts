/** The `code` of each error that a policy raises. */
export type TimeboxErrorCode = 'TIMEOUT' | 'CIRCUIT_OPEN' | 'BULKHEAD_FULL' | 'RATE_LIMITED' | 'CANCELLED';

/**
 * Holds the error's code. `instanceof` reads it in place of the prototype chain, so it also recognises
 * errors from a second copy of this package, and the transport exceptions that stand for them.
 */
export const BRAND = Symbol.for('nestjs-timebox.error');

/** The code of a policy's error; undefined for any other value. */
export function codeOf(error: unknown): TimeboxErrorCode | undefined {
  return (error as { [BRAND]?: TimeboxErrorCode } | null | undefined)?.[BRAND];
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

  constructor(
    /** Whose limit it was: `Class.method`. */
    readonly operation: string,
    readonly timeoutMs: number,
  ) {
    super(`${operation} timed out after ${timeoutMs} ms`);
  }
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

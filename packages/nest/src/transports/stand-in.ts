import { BRAND, type TimeboxError, type TimeboxErrorCode } from '../../../core/src/index.js';

const MAPPED = Symbol.for('nestjs-timebox.mapped');

/** What a caller is told. An error's own message names classes and methods, which are none of their business. */
export const PUBLIC_MESSAGES: Readonly<Record<TimeboxErrorCode, string>> = {
  TIMEOUT: 'The request timed out',
  CIRCUIT_OPEN: 'A dependency is unavailable',
  BULKHEAD_FULL: 'The service is at capacity',
  RATE_LIMITED: 'A dependency is at its rate limit',
  CANCELLED: 'The request was cancelled',
};

/** The error in the shape that Nest gives those of messages, plus its code. */
export function publicPayload({ code }: TimeboxError): { status: string; message: string; code: string } {
  return { status: 'error', message: PUBLIC_MESSAGES[code], code };
}

/**
 * Makes a transport's exception stand for a policy's error: it gets the error's fields, and passes
 * `instanceof` for its class. So `@Catch(TimeoutError)` and `@Catch(HttpException)` both match. The fields are
 * not enumerable, so that nothing which serialises the exception sends them out.
 */
export function standIn<E extends object>(exception: E, error: TimeboxError): E {
  const fields = { ...(error as object), cause: error, [BRAND]: error.code, [MAPPED]: true };
  for (const key of Reflect.ownKeys(fields)) {
    const value: unknown = Reflect.get(fields, key);
    Object.defineProperty(exception, key, { value, enumerable: false, writable: true, configurable: true });
  }
  return exception;
}

export function isMapped(error: unknown): boolean {
  return typeof error === 'object' && error !== null && MAPPED in error;
}

import { headerOf } from './classify.js';
import { codeOf } from './errors.js';

/** An error response with this header set to `false` has been retried further in already. */
export const SHOULD_RETRY_HEADER = 'x-should-retry';

export function forbidsRetry(error: unknown): boolean {
  return headerOf(error, SHOULD_RETRY_HEADER)?.toLowerCase() === 'false';
}

/** The least wait in ms that the error asks for: a `Retry-After` header, or a refusal's own `retryAfterMs`. */
export function retryAfter(error: unknown): number {
  if (codeOf(error)) return (error as { retryAfterMs?: number }).retryAfterMs ?? 0;
  const header = headerOf(error, 'retry-after') ?? '';
  if (/^\d+(\.\d+)?$/.test(header)) return Number(header) * 1000;
  // Date.parse makes a date of almost any text with a digit in it; a real one has a time of day.
  if (!/\d\d:\d\d:\d\d/.test(header)) return 0;
  // HTTP's oldest date form names no zone, and means GMT.
  const date = Date.parse(/:\d\d \d{4}$/.test(header) ? `${header} GMT` : header);
  return Math.max(date - Date.now(), 0) || 0;
}

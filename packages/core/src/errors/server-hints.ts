import { alongCauses, headerOf } from './classify.js';
import { BRAND } from './errors.js';
import { propertyOf } from './fields.js';
import { headerIn, SHOULD_RETRY_HEADER } from './headers.js';
import { ownHeaders } from './read-shape.js';

export { SHOULD_RETRY_HEADER };

const DECIMAL = /^\d+(\.\d+)?$/;

export function forbidsRetry(error: unknown): boolean {
  return headerOf(error, SHOULD_RETRY_HEADER)?.toLowerCase() === 'false';
}

/** The least wait in ms that the error asks for: in a response's headers, or as a refusal's own `retryAfterMs`. */
export function retryAfter(error: unknown): number {
  if (!propertyOf(error, BRAND)) return alongCauses(error, (link) => waitIn(ownHeaders(link))) ?? 0;
  const wait = propertyOf(error, 'retryAfterMs');
  return typeof wait === 'number' ? wait : 0;
}

function waitIn(headers: object | undefined): number | undefined {
  // A server that sends both has rounded `Retry-After` to whole seconds.
  const exact = headerIn(headers, 'retry-after-ms') ?? '';
  if (DECIMAL.test(exact)) return Number(exact);
  const header = headerIn(headers, 'retry-after');
  return header === undefined ? undefined : parseRetryAfter(header);
}

function parseRetryAfter(header: string): number {
  if (DECIMAL.test(header)) return Number(header) * 1000;
  // Date.parse makes a date of almost any text with a digit in it; a real one has a time of day.
  if (!/\d\d:\d\d:\d\d/.test(header)) return 0;
  // HTTP's oldest date form names no zone, and means GMT.
  const date = Date.parse(/:\d\d \d{4}$/.test(header) ? `${header} GMT` : header);
  return Math.max(date - Date.now(), 0) || 0;
}

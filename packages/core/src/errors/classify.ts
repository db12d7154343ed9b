import { BRAND, isPassingCancellation } from './errors.js';
import { isObject, propertyOf } from './fields.js';
import { headerIn, invitesRetry } from './headers.js';
import { causeOf, innerOf, looks, ownHeaders, ownStatus } from './read-shape.js';

/** How far a chain of errors is followed. It also ends a chain that loops. */
const MAX_CAUSES = 16;

/** `lasting` is a failure that is neither of the others, whatever lies beneath it. */
type Verdict = 'healthy' | 'transient' | 'lasting';

function along<T>(
  next: (link: unknown) => unknown,
  error: unknown,
  read: (link: unknown) => T | undefined,
): T | undefined {
  let link = error;
  for (let depth = 0; depth < MAX_CAUSES; depth++) {
    const answer = read(link);
    if (answer !== undefined) return answer;
    link = next(link);
    if (link === undefined) break;
  }
  return undefined;
}

function some(next: (link: unknown) => unknown, error: unknown, test: (link: unknown) => boolean): boolean {
  return along(next, error, (link) => test(link) || undefined) ?? false;
}

function goesBy(link: unknown, text: string): boolean {
  return isObject(link) && (propertyOf(link, 'code') === text || propertyOf(link, 'name') === text);
}

/** The first defined answer of `read` for the error or one of its causes. */
export function alongCauses<T>(error: unknown, read: (link: unknown) => T | undefined): T | undefined {
  return along(causeOf, error, read);
}

/** Whether the error, or one that it wraps in any library's way, passes the test. */
export function isOrWraps(error: unknown, test: (link: unknown) => boolean): boolean {
  return some(innerOf, error, test);
}

/** Whether the error or one of its causes has this `code` or `name`. */
export function isNamed(error: unknown, text: string): boolean {
  return some(causeOf, error, (link) => goesBy(link, text));
}

/** The outermost HTTP status along the error's causes. */
export function statusOf(error: unknown): number | undefined {
  return alongCauses(error, ownStatus);
}

/** A header (named in lower case) of the response that the error or one of its causes stands for. */
export function headerOf(error: unknown, name: string): string | undefined {
  return alongCauses(error, (link) => headerIn(ownHeaders(link), name));
}

function asksToTryAgain(link: unknown): boolean {
  return looks.tryAgain(link) || invitesRetry(ownHeaders(link));
}

/** The request itself was wrong: sending it again cannot help, and the upstream is healthy. */
export function isClientError(error: unknown): boolean {
  const status = statusOf(error) ?? 0;
  if (status < 400 || status >= 500 || status === 408 || status === 429) return false;
  // A wrapper that only repeats the status stands for the same response. One that chose another has overruled it.
  return !some(causeOf, error, (link) => ownStatus(link) === status && asksToTryAgain(link));
}

/** Someone called the work off. An abort that a time limit caused is a timeout, not a cancellation. */
export function isCancellation(error: unknown): boolean {
  if (propertyOf(error, BRAND) === 'CANCELLED') return !isPassingCancellation(error);
  return looks.aborted(error) && !some(innerOf, error, (link) => goesBy(link, 'TimeoutError'));
}

/** OpenAI's SDK turns an error whose message says "timed out" into the last of these, with no cause. */
const ABORT_NAMES = /(Abort(ed)?|^APIConnectionTimeout)Error$/;

/** Whether it is some client's error for an abort, which may not say why it was aborted. */
export function looksLikeAbort(error: unknown): boolean {
  const isSoNamed = (link: unknown): boolean =>
    [link, propertyOf(link, 'constructor')].some((it) => ABORT_NAMES.test(String(propertyOf(it, 'name'))));
  return some(innerOf, error, (link) => looks.aborted(link) || isSoNamed(link));
}

/** Whether another answer should take its place, unless the user says otherwise. */
export function callsForStandIn(error: unknown): boolean {
  return !isClientError(error) && !isCancellation(error);
}

/** A breaker, bulkhead or rate limit kept the call from running. */
export function isRefusal(error: unknown): boolean {
  const code = alongCauses(error, (link) => propertyOf(link, BRAND));
  return code === 'CIRCUIT_OPEN' || code === 'BULKHEAD_FULL' || code === 'RATE_LIMITED';
}

function verdictOn(link: unknown): Verdict | undefined {
  if (isPassingCancellation(link)) return 'transient';
  // Before the status, because the exception that stands for a cancellation is a 503.
  if (isCancellation(link)) return 'lasting';
  // A status below 400 says nothing: the body of a 200 can still break off.
  if ((ownStatus(link) ?? 0) >= 400) return isClientError(link) ? 'healthy' : 'transient';
  if (looks.transient(link) || looks.tryAgain(link)) return 'transient';
  return looks.healthy(link) ? 'healthy' : undefined;
}

/** The outermost error that says anything decides: whoever wrapped the others knew more. */
function verdictOf(error: unknown): Verdict | undefined {
  return isClientError(error) ? 'healthy' : along(innerOf, error, verdictOn);
}

/** The dependency works, and said no: a client error, a broken constraint, a missing row, failed validation. */
export function isHealthyAnswer(error: unknown): boolean {
  return verdictOf(error) === 'healthy';
}

/**
 * A healthy answer that a working service gets every day. A dependency that turns down our credentials is healthy, but
 * we are not. Nest's own 401 and 403 are about our caller's.
 */
export function isExpectedAnswer(error: unknown): boolean {
  const isDenial = [401, 403, 407].includes(statusOf(error) ?? 0);
  return isHealthyAnswer(error) && (!isDenial || typeof propertyOf(error, 'getStatus') === 'function');
}

/**
 * Whether the same call may well succeed later: a network fault, a timeout, a 5xx, 408 or 429, throttling, a
 * deadlock or serialization failure, a full bulkhead or a spent rate limit. It knows the errors of the popular
 * HTTP clients, SDKs and ORMs, also as the `cause` of your own, and never throws.
 *
 * It is false for a cancellation, an open circuit, an answer such as a 404 or a duplicate key, and any error
 * that it does not know, so a bug is not retried.
 *
 * @example
 * ```ts
 * @Retryable({ retryOn: isTransient })
 * ```
 */
export function isTransient(error: unknown): boolean {
  return !isNamed(error, 'CIRCUIT_OPEN') && verdictOf(error) === 'transient';
}

/** PostgreSQL's 25P02: an earlier statement failed the transaction, and nothing can succeed until it ends. */
export function isAbortedTransaction(error: unknown): boolean {
  return some(innerOf, error, looks.abortedTransaction);
}

/** Names an error for a log line. Messages stay out: they often quote arguments. */
export function labelOf(error: unknown): string {
  if (!isObject(error)) return `a thrown ${typeof error}`;
  const detail = ownStatus(error) ?? alongCauses(error, (link) => propertyOf(link, 'code'));
  const given = propertyOf(error, 'name');
  const name = typeof given === 'string' ? given : 'Error';
  const label = typeof detail === 'string' || typeof detail === 'number' ? `${name} ${detail}` : name;
  return label.replace(/[^\w .-]/g, '?').slice(0, 80);
}

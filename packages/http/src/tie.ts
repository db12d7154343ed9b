import type { Scope } from '../../core/src/index.js';
import { identityOf, type Outbound } from './outbound.js';

/** Notes that the method gets the scope's abort as this request's error. */
export function noteFailed(scope: Scope, request: Outbound): void {
  scope.cleanUp?.noteCut(identityOf(request));
  scope.cleanUp?.tell();
}

/**
 * Calls `onAbort` when the scope aborts, or now if it has. Returns what calls that off. So does the scope's
 * end, after which it holds nothing of the request.
 *
 * It must not read the clock and so abort the scope: undici throws if a signal aborts inside `fetch()`.
 *
 * @param isInFlight - Whether the abort will reach the method as this request's error.
 */
export function tie(
  scope: Scope,
  request: Outbound,
  onAbort: (reason: unknown) => void,
  isInFlight = (): boolean => true,
): () => void {
  const isRefused = scope.aborted;
  // Without its path, which may hold what the log must not.
  const describe = (): string | undefined =>
    isInFlight() ? `a request to ${request.origin() ?? 'a socket'}` : undefined;
  const stopWatching = scope.onAbort((reason) => {
    if (!isRefused && isInFlight()) noteFailed(scope, request);
    onAbort(reason);
  }, describe);
  if (isRefused) return stopWatching;
  const forgetEnd = scope.onEnd(stopWatching);
  return () => {
    stopWatching();
    forgetEnd();
  };
}

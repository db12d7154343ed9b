import type { Scope } from '../../core/src/index.js';

/**
 * Calls `onAbort` when the scope aborts, or now if it has. Returns what calls that off. So does the scope's
 * end, after which it holds nothing of the request.
 *
 * It must not read the clock and so abort the scope: undici throws if a signal aborts inside `fetch()`.
 */
export function tie(scope: Scope, onAbort: (reason: unknown) => void): () => void {
  const stopWatching = scope.onAbort(onAbort);
  const forgetEnd = scope.onEnd(stopWatching);
  return () => {
    stopWatching();
    forgetEnd();
  };
}

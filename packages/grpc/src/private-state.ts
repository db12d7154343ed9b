import type { Http2Stream } from 'node:http2';
import { isRecord } from '../../core/src/index.js';

// What grpc-js offers no public way to do. Where its private fields are not found, these functions do nothing.

/** The fields that lead from a link in the chain of interceptors down to its HTTP/2 streams. */
const LINKS = ['nextCall', 'call', 'child', 'underlyingCalls'];

/** The topmost objects beneath a call that have this field. */
function findBeneath(call: object, field: string): Record<string, unknown>[] {
  const found: Record<string, unknown>[] = [];
  const links = new Set<unknown>([call]);
  for (const link of links) {
    if (!isRecord(link)) continue;
    if (field in link) found.push(link);
    else for (const next of LINKS.flatMap((name) => link[name])) links.add(next);
  }
  return found;
}

/**
 * Breaks off an unfinished upload, so that the server cannot take it for a whole one. grpc-js cancels with
 * `Http2Stream.close()`, which sends the end of the requests before the reset.
 */
export function resetUpload(call: object): void {
  for (const { http2Stream } of findBeneath(call, 'http2Stream')) {
    const stream = http2Stream as Http2Stream;
    // With an error, Node resets with INTERNAL_ERROR. After CANCEL, a Node server's stream would still emit 'end'.
    if (!stream.closed && !stream.writableFinished) stream.destroy(new Error('The upload was aborted'));
  }
}

/** grpc-js 1.8.0 leaves the timer of a call that has ended, which keeps the call and the process until the deadline. */
export function clearDeadlineTimer(call: object): void {
  for (const { deadlineTimer } of findBeneath(call, 'deadlineTimer'))
    clearTimeout(deadlineTimer as NodeJS.Timeout | undefined);
}

/** grpc-js 1.8.0 goes on with a service config's `retryPolicy` if the call is cancelled during a backoff. */
export function stopRetryPolicy(call: object): void {
  for (const retrying of findBeneath(call, 'underlyingCalls')) {
    if (retrying.state === 'RETRY') retrying.state = 'TRANSPARENT_ONLY';
  }
}

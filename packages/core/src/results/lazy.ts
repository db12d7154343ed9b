import type { Deferred } from './deferred.js';
import type { MethodCall } from './method-call.js';
import { promiseFront, viewOf } from './view.js';

/**
 * A lazy thenable as its caller gets it. Awaiting it is the call. Using any other member makes it the caller's own,
 * since a retry would build it anew without what the caller has added: a `where`, say.
 */
export function lazyResult(original: object, calls: Deferred): object {
  let call: MethodCall | undefined;
  const promise = (): Promise<unknown> => {
    // Some builders run again when they are awaited again, and others remember their result.
    const isIntact = call?.attempts === 1 && call.delivery.outcome === 'success';
    if (call && !isIntact) return call.promise;
    if (call) calls.offerAgain(original);
    call = calls.take();
    call.isHandedOut = true;
    const { promise } = call;
    calls.begin(call);
    return promise;
  };
  return viewOf(original, promiseFront(original, promise), () => {
    calls.release();
    if (call) call.patient = false;
    return call === undefined || !call.running;
  });
}

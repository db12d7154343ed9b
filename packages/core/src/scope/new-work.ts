import { cleanUpAround, type Delivery } from './clean-up.js';
import { outwardsFrom, storage, type Scope } from './scope.js';

// What an adapter asks before it begins a query or a request. The rule itself is in clean-up.ts.

/** How long after its abort a method that has ended still keeps a client from repeating a request, in ms. */
const LATE_RETRIES = 10_000;

/** For an error that goes to a callback. */
export const afterThisTick: Delivery = (tell) => process.nextTick(tell);

/** For an error that goes to a promise. Not `queueMicrotask`, which fake timers replace. */
export const afterThisJob: Delivery = (tell) => void Promise.resolve().then(tell);

/**
 * The scope for work that code in `scope` begins now: `scope` itself or, after its abort, its clean-up. If the
 * answer is an aborted scope, the work has been counted as refused, and must fail with that scope's reason.
 */
export function scopeForWork(scope: Scope, delivery = afterThisTick): Scope {
  const { cleanUp } = scope;
  if (!cleanUp) return scope;
  const { forWork } = cleanUp;
  if (!forWork) cleanUp.refuse(delivery);
  return forWork ?? scope;
}

/** Whether {@link scopeForRequest} may have an answer. */
export function hasScope(): boolean {
  const scope = storage.getStore();
  return scope !== undefined && (!scope.ended || scope.aborted);
}

/**
 * The same for an HTTP request that the running code makes, or undefined outside a scope. `describe` gives its method
 * and URL. It does not abort a scope whose deadline has passed unnoticed.
 */
export function scopeForRequest(describe: () => string, delivery = afterThisTick): Scope | undefined {
  const scope = storage.getStore();
  if (!scope) return undefined;
  const cleanUp = cleanUpAround(scope);
  if (!cleanUp) return scope.ended ? undefined : scope;
  const request = describe();
  // A client may fail its caller and retry all the same, when the method has ended.
  const isRecent = !scope.ended || scope.clock.now() < cleanUp.startedAt + LATE_RETRIES;
  if (isRecent && cleanUp.hasCut(request)) {
    cleanUp.refuse(delivery, cleanUp.isUntold ? 'not told' : 'cut request');
    return cleanUp.abortedScope;
  }
  if (scope.ended) return undefined;
  if (cleanUp.isUntold) cleanUp.noteCut(request);
  return scopeForWork(scope, delivery);
}

/** Notes that an abort has found a COMMIT on its way, so that no call around it is retried. */
export function noteUnknownCommit(scope: Scope): void {
  for (const outer of outwardsFrom(scope)) outer.noteUnknownCommit?.();
  for (const { repeats } of scope.attemptsAround()) repeats.hasUnknownCommit = true;
}

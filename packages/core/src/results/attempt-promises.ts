import type { Attempt } from '../pipeline/attempt.js';
import type { Call } from '../pipeline/call.js';

/** The promise with members of its own that each attempt's method has returned. An entry lasts as long as its attempt. */
const promises = new WeakMap<Attempt, object>();

/** Returns the promise. */
export function notePromise(attempt: Attempt, promise: object): object {
  promises.set(attempt, promise);
  return promise;
}

/** Those of the attempts that may yet answer the call. There are several while it is hedged. */
export function pendingPromises(call: Call): object[] {
  return call.scopes.flatMap((attempt) => promises.get(attempt) ?? []);
}

/** That of the attempt that has answered the call, or else of the one that was opened last. */
export function answeringPromise({ latest }: Call): object | undefined {
  return latest && promises.get(latest);
}

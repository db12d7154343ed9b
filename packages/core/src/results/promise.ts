import type { Call } from '../pipeline/call.js';

/** The result of a started call, as a promise. */
export function promiseOf(call: Call): Promise<unknown> {
  return new Promise((resolve, reject) => call.deliverTo({ resolve, reject }));
}

/** The result of a call that has ended already: returned or thrown. */
export function valueOf(call: Call): unknown {
  // Only the fallback of a plain method can still be running, and only if it is asynchronous.
  if (call.running) return promiseOf(call);
  let result: unknown;
  call.deliverTo({
    resolve(value) {
      result = value;
    },
    reject(error) {
      throw error;
    },
  });
  return result;
}

import type { Call } from '../pipeline/call.js';

/** The result of a started call, as a promise. */
export function promiseOf(call: Call): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const result = call.notes?.result;
    call.receiver = resolve;
    if (result && 'error' in result) reject(result.error);
    else if (result) resolve(result.value);
  });
}

/** The result of a call that has ended already: returned or thrown. */
export function valueOf(call: Call): unknown {
  const result = call.notes?.result;
  // Only the fallback of a plain method can still be running, and only if it is asynchronous.
  if (!result) return promiseOf(call);
  if ('error' in result) throw result.error;
  return result.value;
}

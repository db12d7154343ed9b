/** A check may give a client, from which the whole application can be reached. */
const MAX_VALUES = 100_000;

/** Own data only: a getter may throw, or do work. */
function fieldOf(value: object, key: string): unknown {
  return Object.getOwnPropertyDescriptor(value, key)?.value;
}

function isDown(value: object): boolean {
  const status = fieldOf(value, 'status');
  // The second is from Promise.allSettled.
  return status === 'down' || (status === 'rejected' && Object.hasOwn(value, 'reason'));
}

function* partsOf(value: object): Generator<unknown> {
  if (Array.isArray(value) || value instanceof Map || value instanceof Set) yield* value.values();
  else if (!ArrayBuffer.isView(value)) for (const key of Object.keys(value)) yield fieldOf(value, key);
}

/**
 * Whether anything in a check's result says down, nearest first. `false` does so as the result or in a list of
 * results. Beneath an object it is data, such as a column.
 */
export function saysDown(result: unknown): boolean {
  const queue = [{ value: result, isResult: true }];
  const seen = new Set<object>();
  for (const { value, isResult } of queue) {
    if (value === false && isResult) return true;
    if (typeof value !== 'object' || value === null || seen.has(value)) continue;
    seen.add(value);
    if (isDown(value)) return true;
    for (const part of partsOf(value)) {
      if (queue.length >= MAX_VALUES) break;
      queue.push({ value: part, isResult: isResult && Array.isArray(value) });
    }
  }
  return false;
}

import { setImmediate } from 'node:timers/promises';

export async function liveHeap() {
  // Twice, a turn apart: weak references and finalizers let go only after the first collection.
  for (let pass = 0; pass < 2; pass++) {
    await setImmediate();
    globalThis.gc();
  }
  return process.memoryUsage().heapUsed;
}

import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';

const WARM_UP_MS = 300;
const SLICES = 10;
const SLICE_MS = 50;
const BATCH = 1000;

async function batchesFor(duration, runBatch) {
  const start = performance.now();
  let calls = 0;
  let elapsed = 0;
  while (elapsed < duration) {
    await runBatch(BATCH);
    // Lets the event loop turn, so that work which a contender puts off is paid for too.
    await setImmediate();
    calls += BATCH;
    elapsed = performance.now() - start;
  }
  return { calls, elapsed };
}

/**
 * Times `runBatch(count)`, which makes that many calls one after another. `calls` includes the warm-up. The fastest
 * slice counts: other work on the machine only ever adds time, and each slice is long enough to pay for its garbage.
 */
export async function timeCalls(runBatch) {
  let { calls } = await batchesFor(WARM_UP_MS, runBatch);
  let nsPerCall = Infinity;
  for (let slice = 0; slice < SLICES; slice++) {
    const measured = await batchesFor(SLICE_MS, runBatch);
    calls += measured.calls;
    nsPerCall = Math.min(nsPerCall, (measured.elapsed * 1e6) / measured.calls);
  }
  return { calls, nsPerCall };
}

/** The ns for one call of a method that succeeds at once. Every result is checked. */
export async function timeSucceedingCalls(contender) {
  let runs = 0;
  const { call, verify, close } = await contender.protect(async (argument) => {
    runs++;
    return argument + 1;
  });
  const { calls, nsPerCall } = await timeCalls(async (count) => {
    for (let argument = 0; argument < count; argument++) {
      const result = await call(argument);
      if (result !== argument + 1) assert.fail(`The call with ${argument} returned ${result}.`);
    }
  });
  assert.equal(runs, calls);
  await verify?.(runs);
  await close?.();
  return nsPerCall;
}

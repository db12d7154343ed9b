import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { passTurn } from './turns.mjs';

const WARM_UP_MS = 300;
const SLICES = 20;
const SLICE_MS = 20;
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

/** Times `runBatch(count)`, which makes that many calls one after another. `calls` includes the warm-up. */
export async function timeCalls(runBatch) {
  const warmUp = await batchesFor(WARM_UP_MS, runBatch);
  let calls = 0;
  let elapsed = 0;
  for (let slice = 0; slice < SLICES; slice++) {
    await passTurn();
    const measured = await batchesFor(SLICE_MS, runBatch);
    calls += measured.calls;
    elapsed += measured.elapsed;
  }
  await passTurn();
  return { calls: warmUp.calls + calls, nsPerCall: (elapsed * 1e6) / calls };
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

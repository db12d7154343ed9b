import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { pick } from '../contenders/timeout-and-retry.mjs';

const WARM_UP_MS = 300;
const MEASURE_MS = 400;
const BATCH = 1000;

/** Awaits one call after another for about `duration` ms, and checks every result. */
async function callFor(duration, call) {
  const start = performance.now();
  let calls = 0;
  let elapsed = 0;
  while (elapsed < duration) {
    await callBatch(call);
    // Lets the event loop turn, so that work which a contender puts off is paid for too.
    await setImmediate();
    calls += BATCH;
    elapsed = performance.now() - start;
  }
  return { calls, elapsed };
}

async function callBatch(call) {
  for (let argument = 0; argument < BATCH; argument++) {
    const result = await call(argument);
    if (result !== argument + 1) assert.fail(`The call with ${argument} returned ${result}.`);
  }
}

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time for a call of an async method that succeeds at once',
  unit: 'ns',
  subject: 'timebox',
  contenders: pick(
    'bare',
    'timebox',
    'rxjs-prom-client',
    'cockatiel',
    'cockatiel-no-abort',
    'opossum',
    'p-retry-p-timeout',
    'nestjs-resilience',
  ),
  targets: [{ atMost: 0.5, of: 'rxjs-prom-client' }],

  async measure(contender) {
    let runs = 0;
    const { call, verify, close } = await contender.protect(async (argument) => {
      runs++;
      return argument + 1;
    });
    const warmUp = await callFor(WARM_UP_MS, call);
    const { calls, elapsed } = await callFor(MEASURE_MS, call);

    assert.equal(runs, warmUp.calls + calls);
    await verify?.(runs);
    await close?.();
    return (elapsed * 1e6) / calls;
  },
};

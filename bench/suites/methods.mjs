import assert from 'node:assert/strict';
import { pick } from '../contenders/timeout-and-retry.mjs';
import { timeCalls } from '../harness/call-loop.mjs';

const METHODS = 40;
const LIMIT_MS = 1000;

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: `time for a call, going round ${METHODS} methods that each await once, under a 1 s limit`,
  unit: 'ns',
  subject: 'timebox',
  contenders: pick(
    'bare',
    'scope-only',
    'timebox',
    'opossum',
    'rxjs-prom-client',
    'nestjs-resilience',
    'cockatiel-no-abort',
  ),
  targets: [
    { atMost: 1, of: 'opossum' },
    { atMost: 1 / 3, of: 'rxjs-prom-client' },
  ],

  async measure(contender) {
    const state = { runs: 0, ready: Promise.resolve() };
    // Each has code of its own, as an application's methods do, so that V8 cannot specialise a library to one.
    const methods = Array.from({ length: METHODS }, (_, index) =>
      // eslint-disable-next-line @typescript-eslint/no-implied-eval
      new Function('state', `return async (n) => { state.runs++; await state.ready; return n + ${index}; };`)(
        state,
      ),
    );
    const { calls: each, verify, close } = await protectAll(contender, methods);
    const { calls, nsPerCall } = await timeCalls(async (count) => {
      for (let argument = 0; argument < count; argument++) {
        const index = argument % METHODS;
        const result = await each[index](argument);
        if (result !== argument + index) assert.fail(`Method ${index} returned ${result} for ${argument}.`);
      }
    });
    assert.equal(state.runs, calls);
    await verify(calls);
    await close();
    return nsPerCall;
  },
};

/** A contender that has no way to protect them together protects each on its own. */
async function protectAll(contender, methods) {
  if (contender.protectAll) return contender.protectAll(methods, LIMIT_MS);
  const all = [];
  for (const method of methods) all.push(await contender.protect(method, LIMIT_MS));
  return {
    calls: all.map(({ call }) => call),
    verify: (calls) => Promise.all(all.map(({ verify }) => verify?.(calls / METHODS))),
    close: () => Promise.all(all.map(({ close }) => close?.())),
  };
}

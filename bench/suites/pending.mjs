import assert from 'node:assert/strict';
import { pick } from '../contenders/timeout-and-retry.mjs';
import { liveHeap } from '../harness/heap.mjs';

const PENDING = 100_000;
const WARM_UP = 2000;

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: `heap for each of ${PENDING.toLocaleString('en')} pending calls, the method's own included`,
  unit: 'bytes',
  subject: 'timebox',
  contenders: pick('bare', 'timebox', 'p-timeout', 'rxjs-prom-client', 'cockatiel-nested', 'opossum'),
  targets: [{ atMost: 1500 }, { atMost: 0.5, of: 'p-timeout', beyond: 'bare' }],

  async measure(contender) {
    let gate;
    let waiting = 0;
    const { call, verify, close } = await contender.protect(async (argument) => {
      waiting++;
      await gate;
      waiting--;
      return argument + 1;
    });

    async function bytesPerCall(count) {
      let open;
      gate = new Promise((resolve) => (open = resolve));
      // Allocated first, so that the benchmark's own list is not counted.
      const results = new Array(count).fill(undefined);
      const before = await liveHeap();
      for (let argument = 0; argument < count; argument++) results[argument] = call(argument);
      const held = (await liveHeap()) - before;

      assert.equal(waiting, count);
      open();
      for (const [argument, result] of results.entries()) assert.equal(await result, argument + 1);
      return held / count;
    }

    await bytesPerCall(WARM_UP);
    const bytes = await bytesPerCall(PENDING);
    await verify?.(WARM_UP + PENDING);
    await close?.();
    return bytes;
  },
};

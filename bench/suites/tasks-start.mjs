import assert from 'node:assert/strict';
import { contenders, fill, withPending } from '../contenders/tasks.mjs';
import { passTurn } from '../harness/turns.mjs';

const SLICES = 4;
const SLICE = 2500;
const STARTS = SLICES * SLICE;

/** @returns {import('../harness/suite.mjs').Suite} */
export const startRate = (inFlight) => ({
  title: `task starts a second, ${inFlight} in flight, on a loopback Redis`,
  unit: 'starts/s',
  subject: 'timebox-100k',
  contenders,
  // A cost that grows by less than half is a rate that keeps more than two thirds.
  targets: [
    { atLeast: 0.6, of: 'bullmq-100k' },
    { atLeast: 0.6, of: 'bullmq-10k', subject: 'timebox-10k' },
    { atLeast: 2 / 3, of: 'timebox-10k' },
  ],

  measure: (contender) =>
    withPending(contender, async ({ start, stored }) => {
      let seconds = 0;
      for (let slice = 0; slice < SLICES; slice++) {
        await passTurn();
        const began = performance.now();
        await fill(start, `timed-${slice}`, SLICE, inFlight);
        seconds += (performance.now() - began) / 1000;
      }
      await passTurn();
      assert.equal(await stored(), contender.pending + STARTS);
      return STARTS / seconds;
    }),
});

export default startRate(50);

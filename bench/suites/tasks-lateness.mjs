import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { contenders, withPending } from '../contenders/tasks.mjs';

const DUE = 500;

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: `p99 from deadline to handler, of ${DUE} tasks that fall due over 2.5 s`,
  unit: 'ms',
  subject: 'timebox-100k',
  contenders,
  targets: [{ atMost: 1.5, of: 'timebox-10k' }],

  measure(contender) {
    const deadlines = new Map();
    const lateness = [];
    const measure = async ({ start }) => {
      for (let n = 0; n < DUE; n++) {
        const timeout = 1000 + n * 5;
        deadlines.set(`due-${n}`, performance.now() + timeout);
        await start(`due-${n}`, timeout);
      }
      for (let waits = 0; lateness.length < DUE && waits < 300; waits++) await delay(100);
      assert.equal(lateness.length, DUE);
      return lateness.sort((a, b) => a - b)[Math.ceil(DUE * 0.99) - 1];
    };
    return withPending(contender, measure, (id) => lateness.push(performance.now() - deadlines.get(id)));
  },
};

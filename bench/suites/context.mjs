import assert from 'node:assert/strict';
import { contenders } from '../contenders/timeout-and-retry.mjs';
import { timeCalls } from '../harness/call-loop.mjs';

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time for an await of an undecorated async function, elsewhere in the process',
  unit: 'ns',
  subject: 'with-timebox',
  contenders: {
    without: { description: 'No AsyncLocalStorage is in use.' },
    'with-timebox': {
      description: 'After one decorated call, which turns AsyncLocalStorage on.',
      async prepare() {
        const { call } = await contenders.timebox.protect(async (argument) => argument);
        await call(0);
      },
    },
  },
  targets: [],

  async measure({ prepare }) {
    await prepare?.();
    let runs = 0;
    const work = async () => runs++;
    const { calls, nsPerCall } = await timeCalls(async (count) => {
      for (let index = 0; index < count; index++) await work();
    });
    assert.equal(runs, calls);
    return nsPerCall;
  },
};

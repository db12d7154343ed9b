import assert from 'node:assert/strict';
import { protectWithTimebox } from '../contenders/timebox.mjs';
import { liveHeap } from '../harness/heap.mjs';

const KEYS = 1_000_000;
const FILLED_BY = 20_000;
const key = (id) => `tenant-${id}`;

const POLICIES = {
  Coalesce: { key },
  StaleOnError: { key, maxAge: '1h' },
  CircuitBreaker: { key },
  Bulkhead: { key, maxConcurrent: 1 },
  RateLimit: { key, limit: 1, per: '1h' },
};

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: `growth of the heap from the ${FILLED_BY.toLocaleString('en')}th key to the millionth`,
  unit: 'kB',
  subject: 'Coalesce',
  contenders: Object.fromEntries(
    Object.entries(POLICIES).map(([name, options]) => [
      name,
      { name, options, description: 'a new key for each call' },
    ]),
  ),
  // A byte for each key.
  targets: Object.keys(POLICIES).map((subject) => ({ subject, atMost: 1000 })),

  async measure({ name, options }) {
    const { call, verify, close } = await protectWithTimebox(
      async (id) => ({ id }),
      (library) => [library[name](options)],
    );
    let before;
    for (let id = 0; id < KEYS; id++) {
      assert.equal((await call(id)).id, id);
      if (id === FILLED_BY) before = await liveHeap();
    }
    const growth = (await liveHeap()) - before;
    await verify(KEYS);
    await close();
    return growth / 1000;
  },
};

import { protectWithTimebox } from '../contenders/timebox.mjs';
import { startUpstream } from '../contenders/upstream.mjs';
import { libraryUrl } from '../harness/library.mjs';

const WARM_UP = 1000;
const CALLS = 5000;
const IN_FLIGHT = 4;

async function run(hedges) {
  const { currentSignal } = await import(libraryUrl());
  const upstream = await startUpstream();
  const { call, verify, close } = await protectWithTimebox(
    async () => upstream.request(currentSignal()),
    ({ Hedge, Timeout }) => (hedges ? [Hedge({ percentile: 0.9 }), Timeout('5s')] : [Timeout('5s')]),
  );
  async function time(count) {
    const durations = [];
    let begun = 0;
    const lane = async () => {
      while (begun++ < count) {
        const start = performance.now();
        await call();
        durations.push(performance.now() - start);
      }
    };
    await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
    return durations.sort((a, b) => a - b);
  }
  await time(WARM_UP);
  const before = await upstream.count();
  const durations = await time(CALLS);
  const requests = (await upstream.count()) - before;
  await verify(WARM_UP + CALLS);
  await close();
  upstream.stop();
  return { p99: durations[Math.ceil(CALLS * 0.99) - 1], requests };
}

/** @returns {import('../harness/suite.mjs').Suite} */
export const hedging = (title, unit, figure, atMost) => ({
  title: `${title} of ${CALLS.toLocaleString('en')} calls to a loopback upstream, 5% of them ten times slower`,
  unit,
  subject: 'hedged',
  contenders: {
    hedged: { hedges: true, description: '@Hedge({ percentile: 0.9 }); a loser closes its socket' },
    unhedged: { hedges: false, description: 'a timeout alone' },
  },
  targets: [{ atMost, of: 'unhedged' }],
  measure: async ({ hedges }) => (await run(hedges))[figure],
});

export default hedging('p99', 'ms', 'p99', 1 / 3);

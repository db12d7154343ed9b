import { protectWithTimebox } from '../contenders/timebox.mjs';
import { cockatielPolicies } from '../contenders/timeout-and-retry.mjs';
import { libraryUrl } from '../harness/library.mjs';

const LIMIT_MS = 100;
const WARM_UP = 5000;

const hang = () => new Promise(() => {});
const isOurTimeout = (error) => error.code === 'TIMEOUT';

const oneLimit = (calls) => ({
  calls,
  description: `${calls.toLocaleString('en')} calls under one \`@Timeout\`; each is counted, logged (thinned) and an event.`,
  protect: () => protectWithTimebox(hang, ({ Timeout }) => [Timeout(LIMIT_MS)]),
  isTimeout: isOurTimeout,
});

const ownLimits = (calls) => ({
  calls,
  description: `${calls.toLocaleString('en')} calls of \`withTimeout\`, each with another limit, in no order.`,
  async protect() {
    const { withTimeout } = await import(libraryUrl());
    const { close } = await oneLimit(calls).protect();
    // Multiples of the golden ratio never repeat, and spread evenly.
    const limitOf = (index) => LIMIT_MS + ((index * 0.6180339887498949) % 1) * 1000;
    return { call: (index) => withTimeout(limitOf(index), hang), close };
  },
  isTimeout: isOurTimeout,
});

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'CPU time, the collector included, to start a call that hangs and to expire it with all the others',
  unit: 'ns',
  subject: 'timebox',
  contenders: {
    timebox: oneLimit(100_000),
    cockatiel: {
      calls: 100_000,
      description: '100,000 calls under its timeout alone; it aborts a signal for each. No metrics.',
      async protect() {
        const [, limit] = await cockatielPolicies({}, LIMIT_MS);
        return { call: () => limit.execute(hang) };
      },
      isTimeout: (error) => error.isTaskCancelledError === true,
    },
    'timebox-million': oneLimit(1_000_000),
    'timebox-varied': ownLimits(100_000),
    'timebox-varied-million': ownLimits(1_000_000),
  },
  targets: [
    { atMost: 1 / 3, of: 'cockatiel' },
    { subject: 'timebox-million', atMost: 2, of: 'timebox' },
    { subject: 'timebox-varied-million', atMost: 2, of: 'timebox-varied' },
  ],

  async measure({ calls, protect, isTimeout }) {
    const { call, close } = await protect();
    const expire = (count) =>
      new Promise((resolve, reject) => {
        let left = count;
        const onValue = () => reject(new Error('A hung call succeeded.'));
        const onError = (error) => (isTimeout(error) ? --left === 0 && resolve() : reject(error));
        for (let index = 0; index < count; index++) call(index).then(onValue, onError);
      });
    await expire(WARM_UP);
    globalThis.gc();
    const before = process.cpuUsage();
    await expire(calls);
    const { user, system } = process.cpuUsage(before);
    await close?.();
    return ((user + system) * 1000) / calls;
  },
};

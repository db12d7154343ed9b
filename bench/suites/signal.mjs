import assert from 'node:assert/strict';
import { protectWithTimebox } from '../contenders/timebox.mjs';
import { cockatielPolicies, timeoutAndRetry } from '../contenders/timeout-and-retry.mjs';
import { timeSucceedingCalls } from '../harness/call-loop.mjs';
import { libraryUrl } from '../harness/library.mjs';

function use(signal) {
  if (signal.aborted !== false) assert.fail('The method got no live signal.');
}

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time for a succeeding call whose method reads its abort signal',
  unit: 'ns',
  subject: 'timebox',
  contenders: {
    timebox: {
      description: 'Timeout, retry, Prometheus metrics, and `currentSignal()`.',
      async protect(method) {
        const { currentSignal } = await import(libraryUrl());
        return protectWithTimebox((argument) => (use(currentSignal()), method(argument)), timeoutAndRetry);
      },
    },
    'cockatiel-no-abort': {
      description: 'Timeout, retry and the signal as an argument, with `abortOnReturn: false`. No metrics.',
      async protect(method) {
        const { wrap } = await import('cockatiel');
        const policy = wrap(...(await cockatielPolicies({ abortOnReturn: false })));
        return { call: (argument) => policy.execute(({ signal }) => (use(signal), method(argument))) };
      },
    },
  },
  // An AbortSignal is far cheaper in Node 24, and cockatiel makes several.
  targets: [{ atMost: parseInt(process.versions.node) < 24 ? 0.5 : 1, of: 'cockatiel-no-abort' }],
  measure: timeSucceedingCalls,
};

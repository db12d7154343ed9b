import assert from 'node:assert/strict';
import { protectWithTimebox } from '../contenders/timebox.mjs';
import { timeCalls } from '../harness/call-loop.mjs';

const OPEN_FOR_MS = 600_000;

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time for a call that an open breaker refuses',
  unit: 'ns',
  subject: 'timebox',
  contenders: {
    timebox: {
      description: 'Counts the refusal and emits an event. Its error has no stack trace.',
      protect: (method) =>
        protectWithTimebox(method, (it) => [
          it.CircuitBreaker({ window: { calls: 1 }, openFor: OPEN_FOR_MS }),
        ]),
      isRefusal: (error) => error.code === 'CIRCUIT_OPEN',
    },
    cockatiel: {
      description: 'No metrics. Its error has a stack trace.',
      async protect(method) {
        const { circuitBreaker, ConsecutiveBreaker, handleAll } = await import('cockatiel');
        const policy = circuitBreaker(handleAll, {
          halfOpenAfter: OPEN_FOR_MS,
          breaker: new ConsecutiveBreaker(1),
        });
        return { call: () => policy.execute(method) };
      },
      isRefusal: (error) => error.isBrokenCircuitError === true,
    },
    opossum: {
      description: 'Rolling statistics and an event. Its error has a stack trace.',
      async protect(method) {
        const { default: CircuitBreaker } = await import('opossum');
        const breaker = new CircuitBreaker(method, { resetTimeout: OPEN_FOR_MS, enableSnapshots: false });
        return { call: () => breaker.fire(), close: () => breaker.shutdown() };
      },
      isRefusal: (error) => error.code === 'EOPENBREAKER',
    },
  },
  targets: [
    { atMost: 1, of: 'cockatiel' },
    { atMost: 1, of: 'opossum' },
  ],

  async measure({ protect, isRefusal }) {
    let runs = 0;
    const { call, close } = await protect(async () => {
      runs++;
      throw new Error('down');
    });
    await assert.rejects(call(), /down/);
    let refusals = 0;
    const { calls, nsPerCall } = await timeCalls(async (count) => {
      for (let index = 0; index < count; index++) {
        try {
          await call();
        } catch (error) {
          if (isRefusal(error)) refusals++;
        }
      }
    });
    assert.deepEqual({ runs, refusals }, { runs: 1, refusals: calls });
    await close?.();
    return nsPerCall;
  },
};

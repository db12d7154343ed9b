import { protectWithTimebox } from '../contenders/timebox.mjs';
import { timeSucceedingCalls } from '../harness/call-loop.mjs';

function cockatiel(description, timeoutOptions) {
  return {
    description,
    async protect(method) {
      const it = await import('cockatiel');
      const policy = it.wrap(
        it.fallback(it.handleAll, () => -1),
        it.retry(it.handleAll, { maxAttempts: 2, backoff: new it.ExponentialBackoff() }),
        it.circuitBreaker(it.handleAll, {
          halfOpenAfter: 30_000,
          breaker: new it.CountBreaker({ threshold: 0.5, size: 20 }),
        }),
        it.timeout(60_000, { strategy: it.TimeoutStrategy.Aggressive, ...timeoutOptions }),
        it.bulkhead(20),
      );
      return { call: (argument) => policy.execute(() => method(argument)) };
    },
  };
}

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time for a succeeding call under fallback, retry, breaker, timeout and bulkhead',
  unit: 'ns',
  subject: 'timebox',
  contenders: {
    timebox: {
      description: 'All five, an ambient scope and Prometheus metrics, in Nest.',
      protect: (method) =>
        protectWithTimebox(method, (it) => [
          it.Fallback({ value: -1 }),
          it.Retryable({ maxAttempts: 3 }),
          it.CircuitBreaker(),
          it.Timeout(60_000),
          it.Bulkhead({ maxConcurrent: 20 }),
        ]),
    },
    cockatiel: cockatiel('All five and a signal, which it aborts after a success too. No metrics.', {}),
    'cockatiel-no-abort': cockatiel('The same with `abortOnReturn: false`.', { abortOnReturn: false }),
  },
  targets: [{ atMost: 0.2, of: 'cockatiel' }],
  measure: timeSucceedingCalls,
};

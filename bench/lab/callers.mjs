// How each contender calls a dependency. All have the same timeout and retries.
import { protectAllWithTimebox } from '../contenders/timebox.mjs';
import { libraryUrl } from '../harness/library.mjs';

const TIMEOUT = 1000;
const BACKOFF = 200;
const BREAKER = { failureRate: 0.5, window: 10_000, minimumCalls: 10, openFor: 2000 };

/** What an engineer would set who has watched the calm traffic: four times the calls that are under way. */
const fixedLimit = ({ phases, latency }) => Math.max(Math.ceil((4 * phases[0].load * latency) / 1000), 10);

const retries = ({ layers, attempts }) => (layers ? `, ${layers} × ${attempts} attempts` : '');
const peerSettings = (scenario) =>
  `timeout 1 s, at most ${fixedLimit(scenario)} at once, a breaker at 50% of 10 s that opens for 2 s${retries(scenario)}`;

const layered = (count, call, wrap) => Array.from({ length: count }).reduce((inner) => wrap(inner), call);

async function withPRetry({ layers, attempts }, call) {
  const { default: pRetry } = await import('p-retry');
  const options = {
    retries: attempts - 1,
    minTimeout: BACKOFF / 2,
    randomize: true,
    shouldRetry: ({ error }) => error.code !== 'EOPENBREAKER',
  };
  return layered(layers, call, (inner) => () => pRetry(() => inner(), options));
}

export const CALLERS = {
  none: {
    settings: (scenario) => (scenario.layers ? `timeout 1 s${retries(scenario)}` : 'none'),
    protect: async (request, scenario) => ({
      call: await withPRetry(scenario, () =>
        request(scenario.layers ? AbortSignal.timeout(TIMEOUT) : undefined),
      ),
      isRefusal: () => false,
    }),
  },

  cockatiel: {
    settings: peerSettings,
    async protect(request, scenario) {
      const it = await import('cockatiel');
      const { failureRate: threshold, window: duration, openFor } = BREAKER;
      const breaker = it.circuitBreaker(
        it.handleWhen((error) => !it.isBulkheadRejectedError(error)),
        { halfOpenAfter: openFor, breaker: new it.SamplingBreaker({ threshold, duration, minimumRps: 1 }) },
      );
      // The bulkhead is outermost: the breaker would take its refusals for successes.
      const policy = it.wrap(
        it.bulkhead(fixedLimit(scenario)),
        breaker,
        it.timeout(TIMEOUT, { strategy: it.TimeoutStrategy.Aggressive, abortOnReturn: false }),
      );
      const retry = () =>
        it.retry(
          it.handleWhen((error) => !it.isBrokenCircuitError(error)),
          {
            maxAttempts: scenario.attempts - 1,
            backoff: new it.ExponentialBackoff({ initialDelay: BACKOFF }),
          },
        );
      const attempt = () => policy.execute(({ signal }) => request(signal), new AbortController().signal);
      return {
        call: layered(scenario.layers, attempt, (inner) => {
          const again = retry();
          return () => again.execute(() => inner());
        }),
        isRefusal: (error) => it.isBulkheadRejectedError(error) || it.isBrokenCircuitError(error),
      };
    },
  },

  opossum: {
    settings: (scenario) => peerSettings(scenario) + (scenario.layers ? ' by p-retry' : ''),
    async protect(request, scenario) {
      const { default: CircuitBreaker } = await import('opossum');
      const breaker = new CircuitBreaker(() => request(AbortSignal.timeout(TIMEOUT)), {
        timeout: TIMEOUT,
        errorThresholdPercentage: BREAKER.failureRate * 100,
        rollingCountTimeout: BREAKER.window,
        volumeThreshold: BREAKER.minimumCalls,
        resetTimeout: BREAKER.openFor,
        enableSnapshots: false,
      });
      // Its own `capacity` counts each refusal as a failure, which opens the circuit in any overload.
      let running = 0;
      const attempt = async () => {
        if (running >= fixedLimit(scenario)) throw Object.assign(new Error('Full'), { code: 'ESEMLOCKED' });
        running++;
        return breaker.fire().finally(() => running--);
      };
      return {
        call: await withPRetry(scenario, attempt),
        isRefusal: ({ code }) => code === 'ESEMLOCKED' || code === 'EOPENBREAKER',
      };
    },
  },

  timebox: {
    settings: (scenario) => `@Timeout('1s'), @Bulkhead({ adaptive: true })${retries(scenario)}`,
    async protect(request, { layers, attempts }) {
      const { currentSignal } = await import(libraryUrl());
      // The first calls the dependency, and each other one the one before it.
      const methods = Array.from({ length: Math.max(layers, 1) }, (_, n) =>
        n === 0 ? async () => request(currentSignal()) : async () => calls[n - 1](),
      );
      const { calls } = await protectAllWithTimebox(methods, ({ Bulkhead, Retryable, Timeout }, n) => [
        ...(layers ? [Retryable({ maxAttempts: attempts, delay: BACKOFF })] : []),
        ...(n === 0 ? [Timeout(TIMEOUT), Bulkhead({ adaptive: true })] : []),
      ]);
      return { call: calls.at(-1), isRefusal: ({ code }) => code === 'BULKHEAD_FULL' };
    },
  },
};

import { handWrittenMetrics } from './metrics.mjs';
import { decoratedService, startApplication } from './nest.mjs';
import { protectAllWithTimebox, protectWithTimebox } from './timebox.mjs';

/**
 * One way to give an async method a time limit and retries. Whatever a library lets its user build
 * once is built in `protect`, outside the measurement.
 *
 * @typedef {object} Contender
 * @property {string} description What it does, and what it does not.
 * @property {(method: (argument: number) => Promise<number>, limitMs?: number) => Promise<Protected>} protect
 * @property {Function} [protectAll] The same for many methods in one application. It gives `calls` for `call`.
 *
 * @typedef {object} Protected
 * @property {(argument: number) => Promise<number>} call
 * @property {(calls: number) => Promise<void>} [verify] Throws unless it counted that many successes.
 * @property {() => unknown} [close]
 */

/** Long enough that no call in a benchmark meets it. */
export const LIMIT_MS = 60_000;
const ATTEMPTS = 3;
export const RETRIES = ATTEMPTS - 1;
export const DELAY_MS = 200;

export async function cockatielPolicies(timeoutOptions, limit = LIMIT_MS) {
  const { ExponentialBackoff, handleAll, retry, timeout, TimeoutStrategy } = await import('cockatiel');
  const backoff = new ExponentialBackoff({ initialDelay: DELAY_MS });
  return [
    // Its `maxAttempts` leaves out the first call.
    retry(handleAll, { maxAttempts: RETRIES, backoff }),
    // Aggressive rejects at the limit whether or not the method notices, as the others do.
    timeout(limit, { strategy: TimeoutStrategy.Aggressive, ...timeoutOptions }),
  ];
}

export function timeoutAndRetry({ Retryable, Timeout }, limitMs = LIMIT_MS) {
  return [Timeout(limitMs), Retryable({ maxAttempts: ATTEMPTS, delay: DELAY_MS })];
}

function cockatiel(description, timeoutOptions) {
  return {
    description,
    async protect(method, limitMs) {
      const { wrap } = await import('cockatiel');
      const policy = wrap(...(await cockatielPolicies(timeoutOptions, limitMs)));
      return { call: (argument) => policy.execute(() => method(argument)) };
    },
  };
}

let scopes;

/** @type {Record<string, Contender>} */
export const contenders = {
  bare: {
    description: 'The method alone: no timeout, retry, signal or metrics.',
    protect: async (method) => ({ call: method }),
  },

  'scope-only': {
    description:
      'What any ambient scope costs: AsyncLocalStorage, and a promise that keeps async stack traces. No timer, retry or metrics.',
    async protect(method) {
      const { AsyncLocalStorage } = await import('node:async_hooks');
      const store = (scopes ??= new AsyncLocalStorage());
      const pass = (value) => value;
      return {
        call: (argument) =>
          new Promise(
            (resolve, reject) => void store.run({}, method, argument).then(pass, reject).then(resolve),
          ),
      };
    },
  },

  timebox: {
    description:
      'Timeout, retry, ambient scope and Prometheus metrics, in Nest. Makes a signal only if asked; here it is not.',
    protect: (method) => protectWithTimebox(method, timeoutAndRetry),
    protectAll: (methods, limitMs) =>
      protectAllWithTimebox(methods, (library) => timeoutAndRetry(library, limitMs)),
  },

  'rxjs-prom-client': {
    description: 'rxjs timeout and retry, with a prom-client counter and histogram. No signal.',
    async protect(method, limitMs = LIMIT_MS) {
      const { defer, firstValueFrom, retry, timeout } = await import('rxjs');
      const { successes, errors, durations, verify } = await handWrittenMetrics();
      const limit = timeout(limitMs);
      const again = retry({ count: RETRIES, delay: DELAY_MS });
      return {
        async call(argument) {
          const start = performance.now();
          try {
            const value = await firstValueFrom(defer(() => method(argument)).pipe(limit, again));
            successes.inc();
            return value;
          } catch (error) {
            errors.inc();
            throw error;
          } finally {
            durations.observe((performance.now() - start) / 1000);
          }
        },
        verify,
      };
    },
  },

  cockatiel: cockatiel(
    'Timeout, retry and a signal, which by default it aborts after a success too. No metrics.',
    {},
  ),

  'cockatiel-no-abort': cockatiel('Timeout, retry and a signal, with `abortOnReturn: false`. No metrics.', {
    abortOnReturn: false,
  }),

  // Under `wrap`, every pending call listens on one shared signal. Node searches a signal's listeners
  // whenever one is added, so the time to start many calls grows with the square of their number.
  'cockatiel-nested': {
    description:
      'Timeout, retry and a signal, nested without `wrap`, so no outer signal reaches it. No metrics.',
    async protect(method) {
      const [again, limit] = await cockatielPolicies({ abortOnReturn: false });
      return { call: (argument) => again.execute(() => limit.execute(() => method(argument))) };
    },
  },

  opossum: {
    description:
      'Timeout, circuit breaker and rolling statistics, snapshots off. No retry, per-call signal or Prometheus.',
    async protect(method, limitMs = LIMIT_MS) {
      const { default: CircuitBreaker } = await import('opossum');
      // A snapshot sorts every recent latency once a second, for listeners that do not exist here.
      const breaker = new CircuitBreaker(method, { timeout: limitMs, enableSnapshots: false });
      return { call: (argument) => breaker.fire(argument), close: () => breaker.shutdown() };
    },
  },

  'p-timeout': {
    description: 'Timeout only. No retry, signal or metrics.',
    async protect(method) {
      const { default: pTimeout } = await import('p-timeout');
      const limit = { milliseconds: LIMIT_MS };
      return { call: (argument) => pTimeout(method(argument), limit) };
    },
  },

  'p-retry-p-timeout': {
    description: 'p-retry around p-timeout. No signal or metrics.',
    async protect(method) {
      const { default: pRetry } = await import('p-retry');
      const limited = await contenders['p-timeout'].protect(method);
      const again = { retries: RETRIES, minTimeout: DELAY_MS };
      return { call: (argument) => pRetry(() => limited.call(argument), again) };
    },
  },

  'nestjs-resilience': {
    description: 'Timeout, retry and events by a decorator, in Nest, debug log off. No signal or metrics.',
    async protect(method, limitMs = LIMIT_MS) {
      // It is CommonJS and requires Nest, an ES module, which must have finished loading.
      await import('@nestjs/common');
      const { RetryStrategy, TimeoutStrategy, UseResilience } = await import('nestjs-resilience');
      const Service = await decoratedService(method, [
        // Its `maxRetries` counts the first call too.
        UseResilience(new TimeoutStrategy(limitMs), new RetryStrategy({ maxRetries: ATTEMPTS })),
      ]);
      const app = await startApplication({ providers: [Service] });
      const service = app.get(Service);
      return { call: (argument) => service.work(argument), close: () => app.close() };
    },
  },
};

/** The named contenders, in that order. */
export function pick(...names) {
  return Object.fromEntries(names.map((name) => [name, contenders[name]]));
}

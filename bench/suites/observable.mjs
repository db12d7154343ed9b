import { handWrittenMetrics } from '../contenders/metrics.mjs';
import { protectWithTimebox } from '../contenders/timebox.mjs';
import { DELAY_MS, LIMIT_MS, RETRIES, timeoutAndRetry } from '../contenders/timeout-and-retry.mjs';
import { timeSucceedingCalls } from '../harness/call-loop.mjs';

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time for a call of an Observable method that gives one value a moment later',
  unit: 'ns',
  subject: 'timebox',
  contenders: {
    bare: {
      description: 'The Observable alone.',
      async protect(method) {
        const { from, lastValueFrom } = await import('rxjs');
        return { call: (argument) => lastValueFrom(from(method(argument))) };
      },
    },
    timebox: {
      description: 'Timeout, retry, ambient scope and Prometheus metrics, in Nest.',
      async protect(method) {
        const { from, lastValueFrom, Observable } = await import('rxjs');
        const { call, ...rest } = await protectWithTimebox(
          (argument) => from(method(argument)),
          timeoutAndRetry,
          Observable,
        );
        return { call: (argument) => lastValueFrom(call(argument)), ...rest };
      },
    },
    'rxjs-prom-client': {
      description: 'rxjs timeout, retry and tap, with a prom-client counter and histogram. No signal.',
      async protect(method) {
        const { defer, lastValueFrom, retry, tap, timeout } = await import('rxjs');
        const { successes, errors, durations, verify } = await handWrittenMetrics();
        const limit = timeout({ first: LIMIT_MS });
        const again = retry({ count: RETRIES, delay: DELAY_MS });
        function call(argument) {
          const start = performance.now();
          const count = (counter) => () => {
            counter.inc();
            durations.observe((performance.now() - start) / 1000);
          };
          const measured = tap({ complete: count(successes), error: count(errors) });
          return lastValueFrom(defer(() => method(argument)).pipe(limit, again, measured));
        }
        return { call, verify };
      },
    },
  },
  targets: [{ atMost: 1, of: 'rxjs-prom-client' }],
  measure: timeSucceedingCalls,
};

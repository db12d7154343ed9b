import { faultFamilies } from '../policies/fault/fault.js';
import { perMethod, shownMethods } from '../policies/policy.js';
import { counter, gauge, histogram, over, type Family } from '../telemetry/family.js';
import type { RequestStats } from '../telemetry/stats.js';
import { ORDER, policyNamed } from './order.js';
import type { Runtime } from './runtime.js';

function callFamilies(runtime: Runtime): Family[] {
  const family = perMethod(runtime);
  return [
    family(
      counter('calls_total', 'Calls that have ended, by outcome.'),
      (stats) => stats.outcomes,
      'outcome',
    ),
    family(
      histogram('call_duration_seconds', 'Time from a call to its result, all attempts and waits included.'),
      (stats) => stats.durations,
    ),
    family(
      counter(
        'client_errors_total',
        'Calls whose error was a healthy answer, such as a 404 or a duplicate key.',
      ),
      (stats) => stats.clientErrors,
    ),
    family(
      counter(
        'attempts_total',
        'Attempts that the breaker and the rate limit let in and that have ended, hedges too.',
      ),
      (stats) => stats.attempts,
    ),
    family(
      counter('attempts_near_limit_total', 'Attempts that succeeded after more than half of their limit.'),
      (stats) => stats.attemptsNearLimit,
    ),
    family(
      counter(
        'caller_timeouts_total',
        "Calls that were the innermost ones running when a caller's or a request's limit passed.",
      ),
      (stats) => stats.callerTimeouts,
    ),
    family(gauge('calls_in_flight', 'Calls that have begun and not ended.'), (stats) => stats.inFlight),
    family(
      gauge('abandoned_calls', 'Attempts that were given up on and still run.'),
      (stats) => stats.abandoned,
    ),
  ];
}

function abortFamilies(runtime: Runtime): Family[] {
  const { abortReports, stats } = runtime;
  const { refusals } = abortReports;
  const operations = (): Set<string> => {
    const measured = shownMethods(runtime).map(({ className, methodName }) => `${className}.${methodName}`);
    // A request's handler need not be decorated.
    return new Set([...measured, ...refusals.keys()]);
  };
  const labelsOf = (operation: string): string[] => {
    const known = stats.get(operation);
    const [className, ...method] = operation.split('.');
    return known ? [known.className, known.methodName] : [className, method.join('.')];
  };
  return [
    over(
      ['class', 'method'],
      operations,
      labelsOf,
    )(
      counter(
        'refused_after_abort_total',
        'Queries, requests and calls that were refused in an aborted scope.',
      ),
      (operation) => refusals.get(operation) ?? 0,
    ),
    over(
      [],
      () => [abortReports],
      () => [],
    )(
      counter('unhandled_cancellations_total', 'Cancellations of work that nobody awaited.'),
      ({ unhandled }) => unhandled,
    ),
  ];
}

function requestFamilies(runtime: Runtime): Family[] {
  const shown = (): RequestStats[] =>
    [...runtime.requests.values()].filter((it) => !runtime.hasLazyMetrics || it.isInUse);
  const family = over(['transport', 'method', 'route'], shown, (stats) => [
    stats.transport,
    stats.method,
    stats.route,
  ]);
  return [
    family(
      counter('requests_total', 'Requests and messages that have ended, by outcome.'),
      ({ outcomes: { success, error, timeout, cancelled, rejected } }) => ({
        success,
        error,
        timeout,
        cancelled,
        rejected,
      }),
      'outcome',
    ),
    family(
      counter('request_client_errors_total', "Requests whose error was the caller's fault, such as a 404."),
      (stats) => stats.clientErrors,
    ),
    family(
      counter(
        'degraded_requests_total',
        'Requests that succeeded with the help of a fallback or a stale result.',
      ),
      (stats) => stats.degraded,
    ),
    family(
      counter('unanswered_requests_total', 'Requests whose caller left before any part of an answer.'),
      (stats) => stats.unanswered,
    ),
    family(
      histogram('request_duration_seconds', 'Time from a request to its result.'),
      // Two thirds of a route's series, and no alert needs them from the boot on.
      (stats) => (stats.isInUse ? stats.durations : undefined),
    ),
  ];
}

/** The metrics of one application. */
export function runtimeFamilies(runtime: Runtime): Family[] {
  return [
    ...callFamilies(runtime),
    ...abortFamilies(runtime),
    ...requestFamilies(runtime),
    ...ORDER.flatMap((name) => policyNamed(name).families?.(runtime) ?? []),
    ...faultFamilies(runtime),
    ...(runtime.sharing?.families() ?? []),
  ];
}

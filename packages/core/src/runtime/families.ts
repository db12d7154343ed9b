import { faultFamilies } from '../policies/fault/fault.js';
import { perMethod } from '../policies/policy.js';
import { counter, gauge, histogram, over, type Family } from '../telemetry/family.js';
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
    family(gauge('calls_in_flight', 'Calls that have begun and not ended.'), (stats) => stats.inFlight),
    family(
      gauge('abandoned_calls', 'Attempts that were given up on and still run.'),
      (stats) => stats.abandoned,
    ),
  ];
}

function abortFamilies({ abortReports, stats }: Runtime): Family[] {
  const { refusals } = abortReports;
  const operations = (): Set<string> => {
    const measured = [...stats].filter(([, { isMeasured }]) => isMeasured).map(([name]) => name);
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
  const family = over(
    ['transport', 'method', 'route'],
    () => runtime.requests.values(),
    (stats) => [stats.transport, stats.method, stats.route],
  );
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
      histogram('request_duration_seconds', 'Time from a request to its result.'),
      (stats) => stats.durations,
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

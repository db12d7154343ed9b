import {
  Breaker,
  Buckets,
  Slots,
  type Durations,
  type OperationStats,
  type Runtime,
} from '../../core/src/index.js';
import type { Family } from './family.js';

type Head = Omit<Family, 'labels' | 'read'>;

/** A number or histogram; or numbers by the value of one more label; or nothing, for no series. */
type Reading = number | Durations | Readonly<Record<string, number>> | undefined;

type MakeFamily<T> = (head: Head, read: (thing: T) => Reading, extraLabel?: string) => Family;

/** Makes families over one set of things that have the same labels. */
function over<T>(
  labels: string[],
  things: () => Iterable<T>,
  labelValues: (thing: T) => string[],
): MakeFamily<T> {
  return (head, read, extraLabel) => ({
    ...head,
    labels: extraLabel ? [...labels, extraLabel] : labels,
    read(add): void {
      for (const thing of things()) {
        const reading = read(thing);
        if (reading === undefined) continue;
        const values = labelValues(thing);
        if (!extraLabel) add(values, reading as number | Durations);
        else for (const [key, value] of Object.entries(reading)) add([...values, key], value as number);
      }
    },
  });
}

const counter = (name: string, help: string): Head => ({ name, help, type: 'counter' });
const gauge = (name: string, help: string): Head => ({ name, help, type: 'gauge' });
const histogram = (name: string, help: string): Head => ({ name, help, type: 'histogram' });
/** A gauge that is a setting or a state: adding it up across workers would make no sense. */
const level = (name: string, help: string): Head => ({ ...gauge(name, help), aggregator: 'max' });

function methodFamilies(runtime: Runtime): Family[] {
  const measured = (): OperationStats[] => [...runtime.stats.values()].filter((stats) => !stats.isHelper);
  const family = over(['class', 'method'], measured, (stats) => [stats.className, stats.methodName]);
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
    family(counter('timeouts_total', 'Attempts that passed their time limit.'), (stats) => stats.timeouts),
    family(counter('retries_total', 'Attempts after the first.'), (stats) => stats.retries),
    family(
      counter('retry_stops_total', 'Failed attempts that no other followed, by reason.'),
      (stats) => stats.retryStops,
      'reason',
    ),
    family(gauge('calls_in_flight', 'Calls that have begun and not ended.'), (stats) => stats.inFlight),
    family(level('timeout_limit_seconds', 'The time limit of each attempt.'), ({ limit }) =>
      limit < Infinity ? limit / 1000 : undefined,
    ),
    family(
      gauge('abandoned_calls', 'Attempts that were given up on and still run.'),
      (stats) => stats.abandoned,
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

function stateFamilies({ states }: Runtime): Family[] {
  const byName = <T extends { name: string }>(all: () => T[]): MakeFamily<T> =>
    over(['name'], all, ({ name }) => [name]);
  const circuit = byName(() => states.all(Breaker));
  const bulkhead = byName(() => states.all(Slots));
  const rateLimit = byName(() => states.all(Buckets));
  return [
    circuit(
      gauge('circuit_state', 'Circuits in each state: one in all, or one for each key.'),
      (it) => it.census,
      'state',
    ),
    circuit(
      counter('circuit_transitions_total', 'Changes into each state.'),
      (it) => it.transitions,
      'state',
    ),
    circuit(counter('circuit_rejections_total', 'Attempts that a breaker refused.'), (it) => it.rejections),
    bulkhead(gauge('bulkhead_running', 'Slots that are taken.'), (it) => it.usage.running),
    bulkhead(gauge('bulkhead_queued', 'Attempts that wait for a slot.'), (it) => it.usage.queued),
    bulkhead(gauge('bulkhead_capacity', 'Slots in all, over the keys in use.'), (it) => it.usage.capacity),
    bulkhead(
      counter('bulkhead_rejections_total', 'Attempts that a bulkhead refused.'),
      (it) => it.rejections,
    ),
    rateLimit(gauge('rate_limit_waiting', 'Attempts that wait for their turn.'), (it) => it.waiting),
    rateLimit(
      counter('rate_limit_rejections_total', 'Attempts that a rate limit refused.'),
      (it) => it.rejections,
    ),
  ];
}

function sharingFamilies({ sharing, states }: Runtime): Family[] {
  if (!sharing) return [];
  const store = over(
    [],
    () => [sharing],
    () => [],
  );
  const rateLimit = over(
    ['name'],
    () => states.all(Buckets),
    ({ name }) => [name],
  );
  return [
    store(
      level('state_store_down', '1 while shared breakers and rate limits go on without their store.'),
      ({ link }) => Number(!link.available),
    ),
    store(
      counter('state_store_outages_total', 'Times that the state store became unavailable.'),
      (it) => it.outages,
    ),
    store(
      counter('state_store_ignored_total', 'Messages and records that could not be read.'),
      (it) => it.ignoredCount,
    ),
    rateLimit(
      counter(
        'rate_limit_local_decisions_total',
        'Attempts that a shared rate limit decided without its store.',
      ),
      (it) => (it.settings.shared ? it.decidedLocally : undefined),
    ),
  ];
}

/** The metrics of one application. */
export function runtimeFamilies(runtime: Runtime): Family[] {
  return [
    ...methodFamilies(runtime),
    ...requestFamilies(runtime),
    ...stateFamilies(runtime),
    ...sharingFamilies(runtime),
  ];
}

import { Breaker, type RequestStats, type Runtime } from '../../core/src/index.js';
import type { Counts } from './counts.js';
import type { Period } from './period.js';

/** Of all requests. It is what the alerts' default objective of 99% allows. */
const SHARE_OF_ALL = 0.01;
/** Of one route or method. */
const SHARE_OF_ONE = 0.05;
/** Some callers always leave, as when a user types on in a search box. Of a route's, it takes half, and this many. */
const MIN_UNANSWERED = 3;

export interface Problem {
  kind:
    'failed' | 'unanswered' | 'degraded' | 'shedding' | 'route' | 'breaker' | 'store' | 'fault' | 'method';
  /** Of the route, breaker, fault's target or method. */
  name?: string;
  /** Of shed requests, or of a breaker's open circuits. */
  count?: number;
}

export function routeName({ transport, method, route }: RequestStats): string {
  return [transport === 'http' ? '' : transport, method, route].filter(Boolean).join(' ');
}

const reaches = (part: number, whole: number, share: number): boolean => part > 0 && part >= whole * share;

const isGivenUp = ({ unanswered, ended }: Counts): boolean =>
  unanswered >= Math.max(MIN_UNANSWERED, ended / 2);

/** Those with at least `share` of one kind of mishap, the worst first. */
function troubled<K>(all: Map<K, Counts>, share: number): [K, Counts][] {
  return [...all]
    .filter(([, counts]) => {
      const { ended, failed, degraded, callerTimeouts, timeouts, attempts } = counts;
      const worst = Math.max(failed, degraded, callerTimeouts);
      return reaches(worst, ended, share) || reaches(timeouts, attempts, share) || isGivenUp(counts);
    })
    .sort(([, a], [, b]) => b.trouble - a.trouble);
}

/** What is wrong now: first what hurts callers, then its causes. */
export function findProblems({ states, sharing, faults }: Runtime, period: Period): Problem[] {
  const problems: Problem[] = [];
  const { requests, shed } = period;
  const routes = troubled(period.routes, SHARE_OF_ONE);
  for (const kind of ['failed', 'degraded'] as const) {
    // A quiet route that is down is an outage, however busy the others are.
    const hitsRoute = routes.some(([, counts]) => reaches(counts[kind], counts.ended, SHARE_OF_ONE));
    if (hitsRoute || reaches(requests[kind], requests.ended, SHARE_OF_ALL)) problems.push({ kind });
  }
  if (routes.some(([, counts]) => isGivenUp(counts))) problems.push({ kind: 'unanswered' });
  // Whatever share is enough to hurt callers is enough to be named for it.
  const share = problems.length > 0 ? SHARE_OF_ALL : SHARE_OF_ONE;
  const isFailing = ([, { failed, ended }]: [unknown, Counts]): number =>
    Number(reaches(failed, ended, share));
  for (const [stats] of troubled(period.routes, share).sort((a, b) => isFailing(b) - isFailing(a)))
    problems.push({ kind: 'route', name: routeName(stats) });
  if (shed > 0) problems.push({ kind: 'shedding', count: shed });
  for (const breaker of states.all(Breaker)) {
    // A census visits every key, so a breaker that has never opened is spared it.
    const count = breaker.transitions.open > 0 ? breaker.census.open : 0;
    if (count > 0) problems.push({ kind: 'breaker', name: breaker.name, count });
  }
  if (sharing && !sharing.link.available) problems.push({ kind: 'store' });
  for (const name of new Set([...faults.keys()].map(({ target }) => target)))
    problems.push({ kind: 'fault', name });
  for (const [{ className, methodName }] of troubled(period.methods, share))
    problems.push({ kind: 'method', name: `${className}.${methodName}` });
  return problems;
}

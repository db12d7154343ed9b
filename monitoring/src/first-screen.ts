// The top of the overview. It says whether callers are hurt, because of what, and since when and where.
import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { DASHED, figure, graph, outcomeGraph } from './panels.js';
import { job, PRESENCE, ratio, SHED, top, type Queries } from './queries.js';
import { rankedMethods } from './trouble.js';

export const ROUTE = 'transport, method, route';
export const ROUTE_NAME = '{{transport}} {{method}} {{route}}';

function figures(calls: Queries): Builder<Panel>[] {
  const open = `${job.sum('circuit_state', 'namespace, job, name', 'state="open"')} > 0`;
  return [
    figure(
      {
        title: 'Requests',
        unit: 'reqps',
        span: 3,
        description: 'Requests that end each second, with those that were shed.',
      },
      job.requests(),
    ),
    figure(
      {
        title: 'Failed requests',
        unit: 'percentunit',
        span: 4,
        description:
          'Requests that ended in an error or a timeout, or were refused or shed. A client’s own fault, such as a 404, does not count.',
      },
      ratio(job.failedRequests(), job.requests()),
      'error',
    ),
    figure(
      {
        title: 'Degraded requests',
        unit: 'percentunit',
        description: 'Requests that succeeded with the help of a fallback or a stale result.',
      },
      ratio(job.rate('degraded_requests_total'), job.requests()),
      'fallback',
    ),
    figure(
      {
        title: 'Unanswered requests',
        unit: 'percentunit',
        span: 4,
        description:
          'Requests whose caller left before any answer. A few are usual. Many mean that something hangs, and that callers give up before your limit passes.',
      },
      ratio(job.rate('unanswered_requests_total'), job.requests()),
      'timeout',
    ),
    figure(
      {
        title: 'Open breakers',
        unit: 'short',
        span: 3,
        description: 'Breakers that are open on at least one instance, for at least one key.',
      },
      // Zero only while an instance reports, so that silence does not look like health.
      `count(${open}) or 0 * count(${job.series(PRESENCE)})`,
      'breakers',
    ),
    ...timeoutFigures(calls, 3),
  ];
}

export function timeoutFigures(calls: Queries, span = 4): Builder<Panel>[] {
  return [
    figure(
      {
        title: 'Timeout rate',
        unit: 'percentunit',
        span,
        description:
          'Attempts that passed their own limit, also those that a retry or a fallback made up for.',
      },
      calls.timeoutRate(),
      'timeout',
    ),
    figure(
      {
        title: "Callers' timeouts",
        unit: 'percentunit',
        span,
        description:
          'Calls that were the innermost ones running when a caller’s or a request’s limit passed.',
      },
      calls.callerTimeoutShare(),
      'timeout',
    ),
  ];
}

function requestsByOutcome(): string {
  const degraded = job.rate('degraded_requests_total');
  const clientErrors = job.rate('request_client_errors_total');
  const corrections = {
    success: `-${degraded}`,
    fallback: degraded,
    error: `-${clientErrors}`,
    'client error': clientErrors,
    rejected: job.rate('bulkhead_rejections_total', '', SHED),
  };
  // The second label keeps `or` from dropping a correction in favour of the outcome's own series.
  const terms = Object.entries(corrections).map(
    ([outcome, rate]) =>
      `label_replace(label_replace(${rate}, "outcome", "${outcome}", "", ""), "term", "1", "", "")`,
  );
  return `clamp_min(sum by (outcome) (${[job.rate('requests_total', 'outcome'), ...terms].join(' or ')}), 0)`;
}

function history(): Builder<Panel>[] {
  const degraded = (by: string): string => job.rate('degraded_requests_total', by);
  return [
    outcomeGraph(
      {
        title: 'Requests by outcome',
        unit: 'reqps',
        span: 8,
        description:
          'What the callers of the application got. A degraded request shows as fallback, and one that was shed as rejected.',
      },
      requestsByOutcome(),
    ),
    graph(
      {
        title: 'Failures by route',
        unit: 'reqps',
        span: 8,
        description:
          'The ten routes with the most failed requests, and with the most degraded ones. A request that was shed has no route.',
      },
      {
        // Rounding leaves a trace where all of a route's errors are the client's.
        [ROUTE_NAME]: top(
          `label_replace(${job.failedRequests(ROUTE)}, "route", "(shed)", "route", "") > 1e-9`,
        ),
        [`${ROUTE_NAME} degraded`]: top(`${degraded(ROUTE)} > 0`),
      },
    )
      .noValue('No request failed')
      .overrideByQuery('B', [DASHED]),
    graph(
      {
        title: 'Failures by instance',
        unit: 'percentunit',
        span: 8,
        description:
          'The share of its requests that failed or were degraded, for the ten worst instances. One line apart from the rest points at that instance, all together at a dependency.',
      },
      {
        '{{instance}}': top(ratio(job.failedRequests('instance'), job.requests('instance'))),
        '{{instance}} degraded': top(`${ratio(degraded('instance'), job.requests('instance'))} > 0`),
      },
    ).overrideByQuery('B', [DASHED]),
  ];
}

export function firstScreen(calls: Queries): Builder<Panel>[] {
  return [
    ...figures(calls),
    rankedMethods('Worst methods', 'The last minutes of the time range, like the figures above.', calls),
    ...history(),
  ];
}

// The panels that both dashboards show.
import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { StackingConfigBuilder, StackingMode } from '@grafana/grafana-foundation-sdk/common';
import { figure, fixedColor, graph } from './panels.js';
import { Queries, ratio } from './queries.js';

/** For metrics that have no `class`, or whose `method` is that of HTTP. */
export const job = new Queries('job=~"$job"');

const OUTCOME_COLORS = {
  success: 'green',
  error: 'red',
  timeout: 'orange',
  rejected: 'purple',
  cancelled: 'blue',
  fallback: 'yellow',
};

export function headline(calls: Queries): Builder<Panel>[] {
  return [
    figure(
      { title: 'Calls', unit: 'ops', description: 'Calls that end each second.' },
      calls.rate('calls_total'),
    ),
    figure(
      {
        title: 'Failed',
        unit: 'percentunit',
        description: 'Calls that ended as error, timeout or rejected.',
      },
      calls.failureRate('calls_total'),
      0.05,
    ),
    figure(
      {
        title: 'Timeout rate',
        unit: 'percentunit',
        description: 'Attempts that timed out, also those that a retry or a fallback made up for.',
      },
      calls.timeoutRate(),
      0.05,
    ),
    figure(
      {
        title: 'Attempts per call',
        unit: 'short',
        description: '1 without retries. At 2, retries double the load.',
      },
      calls.attemptsPerCall(),
      1.5,
    ),
    figure(
      { title: 'In flight', unit: 'short', description: 'Calls that have begun and not ended.' },
      calls.sum('calls_in_flight', ''),
    ),
    figure(
      { title: 'Abandoned', unit: 'short', description: 'Attempts that were given up on and still run.' },
      calls.sum('abandoned_calls', ''),
    ),
  ];
}

export function outcomes(calls: Queries): Builder<Panel> {
  const panel = graph(
    {
      title: 'Calls by outcome',
      unit: 'ops',
      description:
        'timeout and rejected come from the method’s own policies. An inner call’s timeout is an error here, and an enclosing limit or a disconnect is cancelled.',
    },
    { '{{outcome}}': calls.rate('calls_total', 'outcome') },
  );
  for (const [name, color] of Object.entries(OUTCOME_COLORS)) panel.overrideByName(name, [fixedColor(color)]);
  return panel.fillOpacity(40).stacking(new StackingConfigBuilder().mode(StackingMode.Normal));
}

/** These go by a policy's name, which many methods may share, so only the job selects them. */
export function policies(): Builder<Panel>[] {
  return [
    graph(
      {
        title: 'Circuits not closed',
        unit: 'short',
        description:
          'Circuits of each breaker, one for each instance and key. One with no traffic stays half-open. Openings shorter than a scrape show under Refusals.',
      },
      { '{{name}} {{state}}': job.sum('circuit_state', 'name, state', 'state!="closed"') },
    ),
    graph(
      {
        title: 'Refusals',
        unit: 'ops',
        description: 'Attempts that never ran, by the policy that refused them.',
      },
      {
        'breaker {{name}}': job.rate('circuit_rejections_total', 'name'),
        'bulkhead {{name}}': job.rate('bulkhead_rejections_total', 'name'),
        'rate limit {{name}}': job.rate('rate_limit_rejections_total', 'name'),
      },
    ),
    graph(
      {
        title: 'Bulkhead saturation',
        unit: 'percentunit',
        description:
          'Slots taken, over all instances and on the fullest. With a key, one key can be full while this is low.',
      },
      {
        '{{name}}': ratio(job.sum('bulkhead_running', 'name'), job.sum('bulkhead_capacity', 'name')),
        '{{name}}, fullest instance': `max by (name) (${ratio(job.series('bulkhead_running'), job.series('bulkhead_capacity'))})`,
      },
    ).axisSoftMax(1),
    graph(
      {
        title: 'Waiting',
        unit: 'short',
        description: 'Attempts that wait for a slot or a turn. The wait is part of the call’s duration.',
      },
      {
        'bulkhead {{name}}': job.sum('bulkhead_queued', 'name'),
        'rate limit {{name}}': job.sum('rate_limit_waiting', 'name'),
      },
    ),
    graph(
      {
        title: 'Adaptive limits',
        unit: 'short',
        description:
          'The limit that each adaptive bulkhead has found, on the lowest and the highest instance. It falls when the dependency queues or times out.',
      },
      {
        '{{name}}, lowest': `min by (name) (${job.series('bulkhead_adaptive_limit')})`,
        '{{name}}, highest': `max by (name) (${job.series('bulkhead_adaptive_limit')})`,
      },
    ),
    graph(
      {
        title: 'Shedding',
        unit: 'reqps',
        description:
          'HTTP requests that were refused because the event loop was behind, beside those that were let in.',
      },
      {
        shed: job.rate('bulkhead_rejections_total', '', 'name="requests"'),
        'let in': job.rate('requests_total', '', 'transport="http"'),
      },
    ),
  ];
}

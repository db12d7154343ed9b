// The panels that both dashboards show.
import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { fixedColor, OUTCOME_COLORS } from './colors.js';
import { graph, outcomeGraph } from './panels.js';
import { INSTANCE, job, ratio, SHED, top, type Queries } from './queries.js';

export function outcomes(calls: Queries): Builder<Panel> {
  return outcomeGraph(
    {
      title: 'Calls by outcome',
      unit: 'ops',
      description:
        'timeout and rejected come from the method’s own policies. An inner call’s timeout is an error here, and an enclosing limit or a disconnect is cancelled.',
    },
    calls.rate('calls_total', 'outcome'),
  );
}

export function afterAbort(calls: Queries): Builder<Panel>[] {
  return [
    graph(
      {
        title: 'Refused after an abort',
        unit: 'ops',
        description:
          'Queries, requests and calls that a method tried after it had timed out or been cancelled. They did not run, so a write may be missing.',
      },
      { '{{class}}.{{method}}': top(`${calls.rate('refused_after_abort_total', 'class, method')} > 0`) },
    ).noValue('Nothing was refused'),
    graph(
      {
        title: 'Unhandled cancellations',
        unit: 'ops',
        description:
          'Work that nobody awaited, and that was cancelled with its request or call. Start it with detach(). This counts all methods of the job.',
      },
      { cancellations: job.rate('unhandled_cancellations_total') },
    ),
  ];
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
        shed: job.rate('bulkhead_rejections_total', '', SHED),
        'let in': `sum(${job.rate('requests_total', INSTANCE, 'transport="http"')} and on (${INSTANCE}) ${job.series('bulkhead_rejections_total', SHED)})`,
      },
    )
      .noValue('Shedding is off')
      .overrideByName('shed', [fixedColor(OUTCOME_COLORS.rejected)])
      .overrideByName('let in', [fixedColor(OUTCOME_COLORS.success)]),
  ];
}

import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { fixedColor, OUTCOME_COLORS } from './colors.js';
import { graph } from './panels.js';
import { job } from './queries.js';

const COLORS = {
  'completed|success': OUTCOME_COLORS.success,
  timed_out: OUTCOME_COLORS.timeout,
  cancelled: OUTCOME_COLORS.cancelled,
  failed: OUTCOME_COLORS.error,
  'started|retry': 'text',
};

/** A graph whose legends end in an outcome. */
function byOutcome(...parts: Parameters<typeof graph>): Builder<Panel> {
  const panel = graph(...parts);
  for (const [names, color] of Object.entries(COLORS))
    panel.overrideByRegexp(`/.* (${names})$/`, [fixedColor(color)]);
  return panel;
}

export function tasks(): Builder<Panel>[] {
  return [
    byOutcome(
      { title: 'Tasks', unit: 'ops', description: 'Tasks that start and end each second.' },
      {
        '{{kind}} started': job.rate('task_starts_total', 'kind'),
        '{{kind}} {{outcome}}': job.rate('task_ends_total', 'kind, outcome'),
      },
    ),
    graph(
      {
        title: 'Task lateness',
        unit: 's',
        description:
          'From the deadline to the first run of the handler. p99 is estimated from buckets, and stops at the last.',
      },
      {
        '{{kind}} p99': job.quantile(0.99, 'task_lateness_seconds', 'kind'),
        '{{kind}} mean': job.mean('task_lateness_seconds', 'kind'),
      },
    ),
    graph(
      {
        title: 'Overdue tasks',
        unit: 'short',
        description:
          'Timed out, and taken by no handler. A line that stays up is a kind that nobody handles.',
      },
      { '{{kind}}': `max by (kind) (${job.series('task_overdue')})` },
    ),
    graph(
      {
        title: 'Tasks found by the sweep',
        unit: 'ops',
        description:
          'Their alarm was late or lost. A steady rate means that the queue or broker is not working.',
      },
      { '{{kind}}': job.rate('task_sweeps_total', 'kind') },
    ),
    byOutcome(
      { title: 'Compensations', unit: 'ops', span: 8, description: 'Runs of handlers, by how they ended.' },
      { '{{kind}} {{outcome}}': job.rate('task_compensations_total', 'kind, outcome') },
    ),
    graph(
      {
        title: 'Failed compensations',
        unit: 'short',
        span: 8,
        description: 'Kept in the store until they are run again or dismissed.',
      },
      // Each instance reports the count of the whole store.
      { '{{kind}}': `max by (kind) (${job.series('task_failed_compensations')})` },
    ),
    graph(
      {
        title: 'Task store errors',
        unit: 'ops',
        span: 8,
        description: 'Operations on the store that failed.',
      },
      { '{{reason}}': job.rate('task_store_errors_total', 'reason') },
    ),
  ];
}

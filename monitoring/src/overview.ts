import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Dashboard, Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { firstScreen, ROUTE, ROUTE_NAME } from './first-screen.js';
import { frame } from './frame.js';
import { graph, methodLink } from './panels.js';
import { INSTANCES, job, Queries, top } from './queries.js';
import { restarts } from './restarts.js';
import { afterAbort, outcomes, policies } from './sections.js';
import { hedgesAndStandIns } from './stand-ins.js';
import { stores } from './stores.js';
import { tasks } from './tasks.js';
import { rankedMethods } from './trouble.js';

const MATCHERS = `${INSTANCES}, class=~"$class", method=~"$method"`;
const BY = 'class, method';

const calls = new Queries(MATCHERS);
const wholeRange = new Queries(MATCHERS, '$__range');

/** The ten highest methods, each line a link to its dashboard. */
function worst(head: Parameters<typeof graph>[0], expr: string): Builder<Panel> {
  const description = `${head.description} The ten highest at each moment; click a line to open its method.`;
  return graph({ ...head, description }, { '{{class}}.{{method}}': top(expr) }).dataLinks([
    methodLink('__field.labels'),
  ]);
}

export function overview(): Dashboard {
  return frame({
    uid: 'timebox-overview',
    title: 'Timebox overview',
    description: 'Whether callers are hurt, because of which method, since when, and on which instance.',
    manyMethods: true,
    rows: {
      Now: firstScreen(calls),
      'Routes and instances': [
        graph(
          {
            title: 'p99 by route',
            unit: 's',
            description: 'The ten slowest routes, estimated from buckets.',
          },
          { [ROUTE_NAME]: top(job.quantile(0.99, 'request_duration_seconds', ROUTE)) },
        ),
        graph(
          {
            title: 'Restarts',
            unit: 'short',
            description:
              'An instance started at the left edge of each band. Its breakers and counters began anew.',
          },
          { '{{instance}}': restarts() },
        )
          .noValue('No instance started')
          .decimals(0)
          .fillOpacity(40),
      ],
      Methods: [
        outcomes(calls),
        worst(
          { title: 'Traffic', unit: 'ops', description: 'Calls that end each second.' },
          calls.rate('calls_total', BY),
        ),
        worst(
          {
            title: 'p99 by method',
            unit: 's',
            description: 'All attempts and waits, estimated from buckets.',
          },
          calls.quantile(0.99, 'call_duration_seconds', BY),
        ),
        worst(
          { title: 'Timeout rate by method', unit: 'percentunit', description: 'Attempts that timed out.' },
          calls.timeoutRate(BY),
        ),
        worst(
          {
            title: 'Retry amplification',
            unit: 'short',
            description: 'Attempts for each call, with hedges.',
          },
          calls.attemptsPerCall(BY),
        ),
        worst(
          {
            title: 'Abandoned work',
            unit: 'short',
            description: 'Attempts that ignore their signal and run on.',
          },
          calls.sum('abandoned_calls', BY),
        ),
        rankedMethods('Methods over the time range', 'The whole time range.', wholeRange),
      ],
    },
    collapsedRows: {
      'Policies of the job': policies(),
      'Hedges, shared runs, stale results and faults': hedgesAndStandIns(calls),
      'After a timeout or a cancellation': afterAbort(calls),
      'Stores of the job': stores(),
      'Tasks of the job': tasks(),
    },
  });
}

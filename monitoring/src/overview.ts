import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Dashboard, Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { frame } from './frame.js';
import { graph, methodLink, methodTable } from './panels.js';
import { Queries, top } from './queries.js';
import { headline, job, outcomes, policies } from './sections.js';
import { hedgesAndStandIns } from './stand-ins.js';
import { stores } from './stores.js';
import { tasks } from './tasks.js';

const MATCHERS = 'job=~"$job", class=~"$class", method=~"$method"';
const BY = 'class, method';
const ROUTE = 'transport, method, route';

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
    description: 'Which methods are slow or failing, and which policies are at work.',
    manyMethods: true,
    rows: {
      Now: headline(calls),
      Methods: [
        methodTable(
          {
            title: 'Worst methods',
            unit: 'short',
            span: 24,
            description:
              'Over the whole time range. Click a heading to sort, and a method to open it. p99 is estimated from buckets and covers all attempts; the limit is that of one attempt.',
          },
          [
            { name: 'p99', unit: 's', expr: wholeRange.quantile(0.99, 'call_duration_seconds', BY) },
            { name: 'Limit', unit: 's', expr: wholeRange.limit(BY) },
            { name: 'Timeout rate', unit: 'percentunit', expr: wholeRange.timeoutRate(BY) },
            { name: 'Failed', unit: 'percentunit', expr: wholeRange.failureRate('calls_total', BY) },
            { name: 'Attempts per call', unit: 'short', expr: wholeRange.attemptsPerCall(BY) },
            { name: 'Calls', unit: 'ops', expr: wholeRange.rate('calls_total', BY) },
          ],
        ),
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
          { title: 'Retry amplification', unit: 'short', description: 'Attempts for each call.' },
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
      ],
      'Hedges, shared runs, stale results and faults': hedgesAndStandIns(calls),
      'Policies of the job': policies(),
      'Stores of the job': stores(),
      'Tasks of the job': tasks(),
      'Requests of the job': [
        graph(
          {
            title: 'p99 by route',
            unit: 's',
            description: 'The ten slowest routes, estimated from buckets.',
          },
          {
            '{{transport}} {{method}} {{route}}': top(job.quantile(0.99, 'request_duration_seconds', ROUTE)),
          },
        ),
        graph(
          {
            title: 'Requests by outcome',
            unit: 'reqps',
            description: 'What the callers of the application got.',
          },
          { '{{outcome}}': job.rate('requests_total', 'outcome') },
        ),
      ],
    },
  });
}

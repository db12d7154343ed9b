import type { Dashboard } from '@grafana/grafana-foundation-sdk/dashboard';
import { frame } from './frame.js';
import { durationHeatmap, fixedColor, graph } from './panels.js';
import { Queries, top } from './queries.js';
import { headline, outcomes, policies } from './sections.js';
import { hedgesAndStandIns } from './stand-ins.js';

const DURATION = 'call_duration_seconds';

const calls = new Queries('job=~"$job", class="$class", method="$method"');

export function method(): Dashboard {
  return frame({
    uid: 'timebox-method',
    title: 'Timebox method',
    description: 'How long one method takes, and why.',
    manyMethods: false,
    rows: {
      Now: headline(calls),
      Duration: [
        graph(
          {
            title: 'Duration and limit',
            unit: 's',
            description:
              'A quantile is an estimate within its bucket, and covers all attempts and waits. The limit is that of one attempt, so a quantile can lie above it. The mean is exact.',
          },
          {
            p50: calls.quantile(0.5, DURATION),
            p95: calls.quantile(0.95, DURATION),
            p99: calls.quantile(0.99, DURATION),
            mean: calls.mean(DURATION),
            limit: calls.limit(),
          },
        ).overrideByName('limit', [
          fixedColor('red'),
          { id: 'custom.lineStyle', value: { fill: 'dash', dash: [10, 10] } },
          { id: 'custom.fillOpacity', value: 0 },
        ]),
        durationHeatmap(
          {
            title: 'Duration heatmap',
            unit: 'ops',
            description: 'Calls in each bucket. A band at the limit is timeouts; bands above it are retries.',
          },
          calls.rate(`${DURATION}_bucket`, 'le'),
        ),
      ],
      Cause: [
        outcomes(calls),
        graph(
          {
            title: 'p99 by instance',
            unit: 's',
            description:
              'The ten slowest. One line apart from the rest points at that instance, all together at a dependency.',
          },
          { '{{instance}}': top(calls.quantile(0.99, DURATION, 'instance')) },
        ),
        graph(
          {
            title: 'Timeouts and retries',
            unit: 'ops',
            description: 'Attempts that timed out, attempts after the first, and why retrying stopped.',
          },
          {
            timeouts: calls.rate('timeouts_total'),
            retries: calls.rate('retries_total'),
            'stopped: {{reason}}': `${calls.rate('retry_stops_total', 'reason')} > 0`,
          },
        ),
        graph(
          {
            title: 'Running work',
            unit: 'short',
            description: 'Abandoned attempts that do not fall back to zero ignore their signal.',
          },
          { 'in flight': calls.sum('calls_in_flight', ''), abandoned: calls.sum('abandoned_calls', '') },
        ),
      ],
      'Hedges, shared runs, stale results and faults': hedgesAndStandIns(calls),
      'Policies of the job': policies(),
    },
  });
}

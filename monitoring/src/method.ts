import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Dashboard, Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { fixedColor, OUTCOME_COLORS } from './colors.js';
import { timeoutFigures } from './first-screen.js';
import { frame } from './frame.js';
import { DASHED, durationHeatmap, figure, graph } from './panels.js';
import { INSTANCES, Queries, top } from './queries.js';
import { afterAbort, outcomes, policies } from './sections.js';
import { hedgesAndStandIns } from './stand-ins.js';

const DURATION = 'call_duration_seconds';

const calls = new Queries(`${INSTANCES}, class="$class", method="$method"`);

function headline(): Builder<Panel>[] {
  const span = 3;
  return [
    figure(
      { title: 'Calls', unit: 'ops', span, description: 'Calls that end each second.' },
      calls.rate('calls_total'),
    ),
    figure(
      {
        title: 'Failed',
        unit: 'percentunit',
        span,
        description:
          'Calls that ended as error, timeout or rejected. A healthy answer, such as a 404, does not count.',
      },
      calls.failedCallShare(),
      'error',
    ),
    figure(
      {
        title: 'Degraded',
        unit: 'percentunit',
        span,
        description: 'Calls that a fallback or a stale result answered.',
      },
      calls.degradedCallShare(),
      'fallback',
    ),
    ...timeoutFigures(calls, span),
    figure(
      {
        title: 'Attempts per call',
        unit: 'short',
        span,
        description: 'Retries and hedges raise it above 1. An open breaker and shared runs lower it.',
      },
      calls.attemptsPerCall(),
      'retries',
    ),
    figure(
      { title: 'In flight', unit: 'short', span, description: 'Calls that have begun and not ended.' },
      calls.sum('calls_in_flight', ''),
    ),
    figure(
      {
        title: 'Abandoned',
        unit: 'short',
        span,
        description: 'Attempts that were given up on and still run.',
      },
      calls.sum('abandoned_calls', ''),
    ),
  ];
}

export function method(): Dashboard {
  return frame({
    uid: 'timebox-method',
    title: 'Timebox method',
    description: 'How long one method takes, and why.',
    manyMethods: false,
    rows: {
      Now: headline(),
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
        ).overrideByName('limit', [fixedColor('text'), DASHED]),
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
            description:
              'Attempts that timed out, calls that a caller’s limit cut off, attempts that succeeded after more than half of their limit, retries, and why retrying stopped.',
          },
          {
            timeouts: calls.rate('timeouts_total'),
            retries: calls.rate('retries_total'),
            'stopped: {{reason}}': `${calls.rate('retry_stops_total', 'reason')} > 0`,
            "callers' timeouts": calls.rate('caller_timeouts_total'),
            'near the limit': calls.rate('attempts_near_limit_total'),
          },
        )
          .overrideByName('timeouts', [fixedColor(OUTCOME_COLORS.timeout)])
          .overrideByName("callers' timeouts", [fixedColor(OUTCOME_COLORS.timeout), DASHED])
          .overrideByName('retries', [fixedColor('super-light-blue')])
          .overrideByName('near the limit', [fixedColor('text')]),
        graph(
          {
            title: 'Running work',
            unit: 'short',
            description: 'Abandoned attempts that do not fall back to zero ignore their signal.',
          },
          { 'in flight': calls.sum('calls_in_flight', ''), abandoned: calls.sum('abandoned_calls', '') },
        ),
      ],
    },
    collapsedRows: {
      'Policies of the job': policies(),
      'Hedges, shared runs, stale results and faults': hedgesAndStandIns(calls),
      'After a timeout or a cancellation': afterAbort(calls),
    },
  });
}

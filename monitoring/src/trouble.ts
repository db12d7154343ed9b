// Ranks methods, so that the cause of an incident comes before the callers that suffer from it.
import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { methodTable } from './panels.js';
import type { Queries, Term } from './queries.js';

const BY = 'class, method';

/**
 * A cause has at least as many bad calls as a caller that passes them on, so the rank goes by their number and not
 * by their share. Each weight says how surely an event begins in the method itself.
 */
const EVENTS: Term[] = [
  // More than the 2 + 1 of the caller whose limit passed.
  ['caller_timeouts_total', 4],
  ['calls_total', 2, 'outcome=~"timeout|rejected"'],
  ['timeouts_total', 1],
  // An error may be that of an inner call.
  ['calls_total', 1, 'outcome="error"'],
  ['client_errors_total', -1],
  // Less than the error of the inner call that it hides.
  ['calls_total', 0.5, 'outcome="fallback"'],
];

function trouble(calls: Queries): string {
  const events = calls.total(EVENTS, BY);
  // Or the usual few errors of a busy method would hide a quiet method that fails every call.
  const discountIfRare = `clamp_max(10 * ${calls.perCall(events, BY)}, 1)`;
  // Decides between equal numbers of errors: an inner call ends sooner than its caller.
  const bonusIfQuick = `(1 + 0.1 / (1 + ${calls.mean('call_duration_seconds', BY)}))`;
  return `${events} * ${discountIfRare} * ${bonusIfQuick} or ${events}`;
}

export function rankedMethods(title: string, period: string, calls: Queries): Builder<Panel> {
  return methodTable(
    {
      title,
      unit: 'short',
      span: 24,
      description: `${period} Trouble is a score of bad calls each second, in which a method's own timeouts and refusals weigh more than errors that it may only pass on. Callers' timeouts are its calls that were running when a caller's or a request's limit passed. Click a method to open it.`,
    },
    [
      { name: 'p99', unit: 's', expr: calls.quantile(0.99, 'call_duration_seconds', BY) },
      { name: 'Limit', unit: 's', expr: calls.limit(BY) },
      { name: 'Timeout rate', unit: 'percentunit', expr: calls.timeoutRate(BY), alarm: 'timeout' },
      { name: 'Failed', unit: 'percentunit', expr: calls.failedCallShare(BY), alarm: 'error' },
      { name: 'Attempts per call', unit: 'short', expr: calls.attemptsPerCall(BY), alarm: 'retries' },
      { name: 'Calls', unit: 'ops', expr: calls.rate('calls_total', BY) },
      { name: 'Degraded', unit: 'percentunit', expr: calls.degradedCallShare(BY), alarm: 'fallback' },
      {
        name: "Callers' timeouts",
        unit: 'percentunit',
        expr: calls.callerTimeoutShare(BY),
        alarm: 'timeout',
      },
      { name: 'Trouble', unit: 'short', expr: trouble(calls) },
    ],
    [
      'Trouble',
      'Failed',
      'Degraded',
      'Timeout rate',
      "Callers' timeouts",
      'Attempts per call',
      'Calls',
      'p99',
      'Limit',
    ],
  );
}

import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { graph } from './panels.js';
import { top, type Queries } from './queries.js';

const BY = 'class, method';
const NAME = '{{class}}.{{method}}';

/** What the policies add to a method's attempts, or spare it. Only methods that have the policy have a line. */
export function hedgesAndStandIns(calls: Queries): Builder<Panel>[] {
  const rate = (name: string, by = BY): string => top(calls.rate(name, by));
  return [
    graph(
      {
        title: 'Hedges',
        unit: 'ops',
        description: 'Attempts that started beside a slow one. If few of them win, they only add load.',
      },
      {
        [`${NAME} started`]: rate('hedges_total'),
        [`${NAME} won`]: rate('hedge_wins_total'),
        [`${NAME} skipped`]: rate('hedge_skips_total'),
      },
    ),
    graph(
      { title: 'Coalesced calls', unit: 'ops', description: 'Calls that joined a run that was under way.' },
      { [NAME]: rate('coalesced_calls_total') },
    ),
    graph(
      {
        title: 'Stale results',
        unit: 'ops',
        description: 'Failed calls that an earlier result answered. Their callers saw no error.',
      },
      { [NAME]: rate('stale_results_total') },
    ),
    graph(
      { title: 'Injected faults', unit: 'ops', description: 'Attempts that met a fault from injectFault().' },
      { [`${NAME} {{effect}}`]: `${rate('faults_total', `${BY}, effect`)} > 0` },
    ),
  ];
}

import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import type { Panel } from '@grafana/grafana-foundation-sdk/dashboard';
import { graph } from './panels.js';
import { job } from './queries.js';

export function stores(): Builder<Panel>[] {
  const leaks = ['pg', 'mysql'].map((server) =>
    job.rate(`${server}_leaked_connections_total`, 'class, method'),
  );
  return [
    graph(
      {
        title: 'Leaked connections',
        unit: 'ops',
        description:
          'Connections of a bound PostgreSQL or MySQL pool that a method had not released when it ended.',
      },
      // A method may have both kinds of pool, or only one.
      { '{{class}}.{{method}}': `(${leaks.join(' + ')}) or ${leaks.join(' or ')}` },
    ),
    graph(
      {
        title: 'State store down',
        unit: 'short',
        description:
          'Instances that cannot reach the store of shared state. Their breakers and rate limits go on alone.',
      },
      { instances: job.sum('state_store_down', '') },
    ),
  ];
}

import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import { DATASOURCE } from './panels.js';

interface Frame {
  uid: string;
  title: string;
  description: string;
  /** Whether `class` and `method` take several values. */
  manyMethods: boolean;
  /** The panels of each row, under its title. */
  rows: Record<string, Builder<dashboard.Panel>[]>;
}

/**
 * Grafana escapes a value for a regular expression only if its variable takes several. So match those with `=~`
 * and the others with `=`, or a method such as `$connect` is never found.
 */
function variable(name: string, matchers: string, many: boolean): dashboard.QueryVariableBuilder {
  const builder = new dashboard.QueryVariableBuilder(name)
    .datasource(DATASOURCE)
    .query(`label_values(timebox_calls_in_flight${matchers && `{${matchers}}`}, ${name})`)
    .refresh(dashboard.VariableRefresh.OnTimeRangeChanged)
    .sort(dashboard.VariableSort.AlphabeticalAsc);
  if (!many) return builder;
  return builder.multi(true).includeAll(true).allValue('.*').current({ text: 'All', value: '$__all' });
}

/** Puts panels into a dashboard with the variables and settings that all have in common. */
export function frame({ uid, title, description, manyMethods, rows }: Frame): dashboard.Dashboard {
  const builder = new dashboard.DashboardBuilder(title)
    .uid(uid)
    .description(description)
    .tags(['timebox'])
    .time({ from: 'now-1h', to: 'now' })
    .refresh('30s')
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .variables([
      new dashboard.DatasourceVariableBuilder('datasource').label('data source').type('prometheus'),
      variable('job', '', true),
      variable('class', 'job=~"$job"', manyMethods),
      variable('method', `job=~"$job", class${manyMethods ? '=~' : '='}"$class"`, manyMethods),
    ]);
  if (!manyMethods) {
    const url = '/d/timebox-overview?${datasource:queryparam}&${job:queryparam}';
    builder.link(
      new dashboard.DashboardLinkBuilder('Overview')
        .type(dashboard.DashboardLinkType.Link)
        .url(url)
        .keepTime(true),
    );
  }
  for (const [heading, panels] of Object.entries(rows)) {
    builder.withRow(new dashboard.RowBuilder(heading));
    for (const panel of panels) builder.withPanel(panel);
  }
  const built = builder.build();
  built.panels?.forEach((panel, index) => (panel.id = index + 1));
  // The SDK's default would hide each link in a menu.
  for (const link of built.links ?? []) delete link.placement;
  return built;
}

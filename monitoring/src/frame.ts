import type { Builder } from '@grafana/grafana-foundation-sdk/cog';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import { DATASOURCE, KEPT_VARIABLES } from './panels.js';
import { INSTANCES } from './queries.js';
import { restartMarks } from './restarts.js';

interface Frame {
  uid: string;
  title: string;
  description: string;
  /** Whether `class` and `method` take several values. */
  manyMethods: boolean;
  /** The panels of each row, under its title. */
  rows: Record<string, Builder<dashboard.Panel>[]>;
  /** The rows after those, which most applications leave empty. Grafana runs their queries once they are opened. */
  collapsedRows: Record<string, Builder<dashboard.Panel>[]>;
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

/** The default gives rates over two minutes, which hold two samples even with a scrape every minute. */
function stepVariable(): dashboard.CustomVariableBuilder {
  return new dashboard.CustomVariableBuilder('step')
    .label('min step')
    .description('Rates cover at least four steps. Choose at least half of your scrape interval.')
    .values('15s,30s,1m,2m')
    .current({ text: '30s', value: '30s' });
}

/** Puts panels into a dashboard with the variables and settings that all have in common. */
export function frame({
  uid,
  title,
  description,
  manyMethods,
  rows,
  collapsedRows,
}: Frame): dashboard.Dashboard {
  const builder = new dashboard.DashboardBuilder(title)
    .uid(uid)
    .description(description)
    .tags(['timebox'])
    .time({ from: 'now-1h', to: 'now' })
    .refresh('30s')
    .tooltip(dashboard.DashboardCursorSync.Crosshair)
    .annotation(restartMarks())
    .variables([
      new dashboard.DatasourceVariableBuilder('datasource').label('data source').type('prometheus'),
      variable('namespace', '', true),
      variable('job', 'namespace=~"$namespace"', true),
      variable('instance', 'namespace=~"$namespace", job=~"$job"', true),
      variable('class', INSTANCES, manyMethods),
      variable('method', `${INSTANCES}, class${manyMethods ? '=~' : '='}"$class"`, manyMethods),
      stepVariable(),
    ]);
  if (!manyMethods) {
    const url = `/d/timebox-overview?${KEPT_VARIABLES}`;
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
  for (const [heading, panels] of Object.entries(collapsedRows)) {
    const row = new dashboard.RowBuilder(heading);
    for (const panel of panels) row.withPanel(panel);
    builder.withRow(row);
  }
  const built = builder.build();
  built.panels
    ?.flatMap((panel) => [panel, ...('panels' in panel ? panel.panels : [])])
    .forEach((panel, index) => (panel.id = index + 1));
  // The SDK's default would hide each link in a menu.
  for (const link of built.links ?? []) delete link.placement;
  for (const mark of built.annotations?.list ?? []) delete mark.placement;
  return built;
}

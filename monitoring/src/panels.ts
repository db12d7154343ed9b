import * as common from '@grafana/grafana-foundation-sdk/common';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import * as heatmap from '@grafana/grafana-foundation-sdk/heatmap';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stat from '@grafana/grafana-foundation-sdk/stat';
import * as table from '@grafana/grafana-foundation-sdk/table';
import * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';

export const DATASOURCE = { type: 'prometheus', uid: '${datasource}' };

/** Grafana's ids of units. */
type Unit = 's' | 'ops' | 'reqps' | 'percentunit' | 'short';

interface Head {
  title: string;
  description: string;
  unit: Unit;
  /** Of the grid's 24 columns. */
  span?: number;
}

type Builder = timeseries.PanelBuilder | stat.PanelBuilder | table.PanelBuilder | heatmap.PanelBuilder;

function headed<T extends Builder>(panel: T, { title, description, unit, span = 12 }: Head, height = 8): T {
  panel.title(title).description(description).unit(unit).datasource(DATASOURCE).span(span).height(height);
  return panel;
}

function refId(index: number): string {
  return String.fromCharCode(65 + index);
}

function query(expr: string, index = 0): prometheus.DataqueryBuilder {
  return new prometheus.DataqueryBuilder().refId(refId(index)).datasource(DATASOURCE).expr(expr);
}

/** A link to the method dashboard. `labels` is where Grafana holds the class and method that were clicked. */
export function methodLink(labels: '__field.labels' | '__data.fields'): dashboard.DashboardLinkBuilder {
  const parameters = [
    '${__url_time_range}',
    '${datasource:queryparam}',
    '${job:queryparam}',
    ...['class', 'method'].map((name) => `var-${name}=\${${labels}.${name}:percentencode}`),
  ];
  return new dashboard.DashboardLinkBuilder('Open this method').url(
    `/d/timebox-method?${parameters.join('&')}`,
  );
}

export function fixedColor(color: string): dashboard.DynamicConfigValue {
  return { id: 'color', value: { mode: dashboard.FieldColorModeId.Fixed, fixedColor: color } };
}

/** Lines over time. `lines` has each query under its legend. */
export function graph(head: Head, lines: Record<string, string>): timeseries.PanelBuilder {
  return headed(new timeseries.PanelBuilder(), head)
    .min(0)
    .fillOpacity(8)
    .legend(
      new common.VizLegendOptionsBuilder()
        .showLegend(true)
        .displayMode(common.LegendDisplayMode.List)
        .placement(common.LegendPlacement.Bottom),
    )
    .tooltip(
      new common.VizTooltipOptionsBuilder()
        .mode(common.TooltipDisplayMode.Multi)
        .sort(common.SortOrder.Descending),
    )
    .targets(Object.entries(lines).map(([legend, expr], i) => query(expr, i).range().legendFormat(legend)));
}

/** One figure for the present. It turns red from `redFrom`. */
export function figure(head: Head, expr: string, redFrom?: number): stat.PanelBuilder {
  const steps: dashboard.Threshold[] = [{ value: null, color: 'text' }];
  if (redFrom !== undefined) steps.push({ value: redFrom, color: 'red' });
  return headed(new stat.PanelBuilder(), { span: 4, ...head }, 4)
    .noValue('none')
    .graphMode(common.BigValueGraphMode.None)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']))
    .thresholds(new dashboard.ThresholdsConfigBuilder().mode(dashboard.ThresholdsMode.Absolute).steps(steps))
    .withTarget(query(expr).instant());
}

/** A row for each class and method, sorted by the first column. */
export function methodTable(
  head: Head,
  columns: { name: string; unit: Unit; expr: string }[],
): table.PanelBuilder {
  const renameByName = Object.fromEntries(columns.map(({ name }, i) => [`Value #${refId(i)}`, name]));
  const panel = headed(new table.PanelBuilder(), head, 9)
    .noValue('-')
    .targets(columns.map(({ expr }, i) => query(expr, i).instant().format(prometheus.PromQueryFormat.Table)))
    .withTransformation({ id: 'merge', options: {} })
    .withTransformation({ id: 'organize', options: { excludeByName: { Time: true }, renameByName } })
    .sortBy([new common.TableSortByFieldStateBuilder().displayName(columns[0].name).desc(true)])
    .overrideByName('method', [{ id: 'links', value: [methodLink('__data.fields').build()] }]);
  for (const { name, unit } of columns) panel.overrideByName(name, [{ id: 'unit', value: unit }]);
  return panel;
}

/** `expr` gives a histogram's buckets by `le`, in seconds. */
export function durationHeatmap(head: Head, expr: string): heatmap.PanelBuilder {
  return headed(new heatmap.PanelBuilder(), head)
    .calculate(false)
    .maxDataPoints(120)
    .yAxis(new heatmap.YAxisConfigBuilder().unit('s'))
    .cellValues(new heatmap.CellValuesBuilder().unit(head.unit))
    .color(
      new heatmap.HeatmapColorOptionsBuilder()
        .mode(heatmap.HeatmapColorMode.Scheme)
        .scheme('Oranges')
        .steps(64)
        .exponent(0.5)
        .fill('dark-orange'),
    )
    .withTarget(query(expr).range().format(prometheus.PromQueryFormat.Heatmap).legendFormat('{{le}}'));
}

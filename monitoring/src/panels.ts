import * as common from '@grafana/grafana-foundation-sdk/common';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import * as heatmap from '@grafana/grafana-foundation-sdk/heatmap';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stat from '@grafana/grafana-foundation-sdk/stat';
import * as table from '@grafana/grafana-foundation-sdk/table';
import * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';
import { fixedColor, OUTCOME_COLORS, thresholds, type Alarm } from './colors.js';

export const DATASOURCE = { type: 'prometheus', uid: '${datasource}' };

/** Grafana's ids of units. */
type Unit = 's' | 'ops' | 'reqps' | 'percentunit' | 'short';

/** The least top of an axis. Without one, Grafana draws a line of zeros on an axis to 100, which is 10000%. */
const AXIS_TOP: Record<Unit, number> = { s: 0.01, ops: 1, reqps: 1, percentunit: 0.05, short: 1 };

/**
 * Each query's "Min step". Grafana makes `$__rate_interval` at least four times this, in place of four times the
 * scrape interval that the data source assumes.
 */
export const MIN_STEP = '$step';

/** The variables that a link from one dashboard to the other keeps. */
export const KEPT_VARIABLES = ['datasource', 'namespace', 'job', 'instance', 'step']
  .map((name) => `\${${name}:queryparam}`)
  .join('&');

export const DASHED = { id: 'custom.lineStyle', value: { fill: 'dash', dash: [10, 10] } };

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
  return new prometheus.DataqueryBuilder()
    .refId(refId(index))
    .datasource(DATASOURCE)
    .expr(expr)
    .interval(MIN_STEP);
}

/** A link to the method dashboard. `labels` is where Grafana holds the class and method that were clicked. */
export function methodLink(labels: '__field.labels' | '__data.fields'): dashboard.DashboardLinkBuilder {
  const parameters = [
    '${__url_time_range}',
    KEPT_VARIABLES,
    ...['class', 'method'].map((name) => `var-${name}=\${${labels}.${name}:percentencode}`),
  ];
  return new dashboard.DashboardLinkBuilder('Open this method').url(
    `/d/timebox-method?${parameters.join('&')}`,
  );
}

/** Lines over time. `lines` has each query under its legend. */
export function graph(head: Head, lines: Record<string, string>): timeseries.PanelBuilder {
  return headed(new timeseries.PanelBuilder(), head)
    .min(0)
    .axisSoftMax(AXIS_TOP[head.unit])
    .fillOpacity(0)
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

/** A stack of what `expr` gives for each `outcome`. */
export function outcomeGraph(head: Head, expr: string): timeseries.PanelBuilder {
  const panel = graph(head, { '{{outcome}}': expr });
  for (const [name, color] of Object.entries(OUTCOME_COLORS)) panel.overrideByName(name, [fixedColor(color)]);
  // With lines, an outcome at zero would paint its colour along the top of the stack.
  return panel
    .lineWidth(0)
    .fillOpacity(70)
    .showPoints(common.VisibilityMode.Never)
    .stacking(new common.StackingConfigBuilder().mode(common.StackingMode.Normal));
}

/** One figure for the present. */
export function figure(head: Head, expr: string, alarm?: Alarm): stat.PanelBuilder {
  const panel = headed(new stat.PanelBuilder(), { span: 4, ...head }, 3)
    .noValue('no data')
    .graphMode(common.BigValueGraphMode.None)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']))
    .thresholds(thresholds('text', alarm))
    .withTarget(query(expr).instant());
  return head.unit === 'percentunit' ? panel.decimals(1) : panel;
}

interface Column {
  name: string;
  unit: Unit;
  expr: string;
  alarm?: Alarm;
}

function columnStyle({ name, unit, alarm }: Column): dashboard.DynamicConfigValue[] {
  const style: dashboard.DynamicConfigValue[] = [{ id: 'unit', value: unit }];
  if (unit !== 's') style.push({ id: 'decimals', value: unit === 'percentunit' ? 1 : 2 });
  // At Grafana's own width, the last columns are off the screen.
  style.push({ id: 'custom.width', value: name.length > 10 ? 150 : 105 });
  if (!alarm) return style;
  return [
    ...style,
    { id: 'thresholds', value: thresholds('transparent', alarm).build() },
    { id: 'custom.cellOptions', value: { type: 'color-background', mode: 'basic' } },
  ];
}

/** A row for each class and method. `order` names the columns from left to right, and the first sorts the rows. */
export function methodTable(head: Head, columns: Column[], order: string[]): table.PanelBuilder {
  const fieldOf = Object.fromEntries(columns.map(({ name }, i) => [name, `Value #${refId(i)}`]));
  const renameByName = Object.fromEntries(columns.map(({ name }) => [fieldOf[name], name]));
  const fields = ['Time', 'class', 'method', ...order.map((name) => fieldOf[name])];
  const indexByName = Object.fromEntries(fields.map((field, i) => [field, i]));
  const panel = headed(new table.PanelBuilder(), head)
    .noValue('-')
    .targets(columns.map(({ expr }, i) => query(expr, i).instant().format(prometheus.PromQueryFormat.Table)))
    .withTransformation({ id: 'merge', options: {} })
    .withTransformation({
      id: 'organize',
      options: { excludeByName: { Time: true }, indexByName, renameByName },
    })
    .sortBy([new common.TableSortByFieldStateBuilder().displayName(order[0]).desc(true)])
    .overrideByName('method', [{ id: 'links', value: [methodLink('__data.fields').build()] }]);
  for (const column of columns) panel.overrideByName(column.name, columnStyle(column));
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

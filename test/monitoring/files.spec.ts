import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { parse } from 'yaml';
import { dashboardFiles } from '../../monitoring/src/index.js';
import { describeWith } from '../support/binaries.js';
import { binaryPath } from '../support/binary-path.js';
import {
  dashboards,
  interpolate,
  MONITORING,
  panelsOf,
  rateInterval,
  readDashboards,
  type Selection,
} from './shipped.js';

const overview = dashboards.find(({ uid }) => uid === 'timebox-overview');
const panelOf = (title: string) => panelsOf(overview).find((it) => it.title === title);

it('has the JSON that its source builds (if not, run `npm run dashboards`)', () => {
  expect(readDashboards()).toEqual(dashboardFiles());
});

describe.each(dashboards)('$uid', (dashboard) => {
  it.each(panelsOf(dashboard))('gives $title a description, a unit and a place on the grid', (panel) => {
    expect(panel.description).toMatch(/\w/);
    expect(panel.fieldConfig.defaults.unit).toMatch(/\w/);
    expect(panel.datasource.uid).toBe('${datasource}');
    expect(panel.gridPos.x + panel.gridPos.w).toBeLessThanOrEqual(24);
  });

  const panels = panelsOf(dashboard);

  it('gives each panel its own id', () => {
    const ids = dashboard.panels.flatMap((it) => [it, ...(it.panels ?? [])]).map(({ id }) => id);
    expect(new Set(ids.filter(Boolean)).size).toBe(ids.length);
  });

  it('gives each graph a top for its axis, so that zeros do not stretch it to 10000%', () => {
    const graphs = panels.filter(({ type }) => type === 'timeseries');
    const unbounded = graphs.filter(({ fieldConfig }) => !(fieldConfig.defaults.custom.axisSoftMax <= 1));
    expect(unbounded.map(({ title }) => title)).toEqual([]);
  });

  it('gives an outcome the same colour in each graph', () => {
    const graphs = panels.filter(({ targets }) =>
      targets.some((it) => it.legendFormat?.includes('{{outcome}}')),
    );
    for (const { title, fieldConfig, targets } of graphs) {
      const colorOf = (outcome: string) => {
        const legend = targets.at(-1).legendFormat.replace('{{outcome}}', outcome);
        const matches = ({ matcher: { id, options } }) =>
          id === 'byName' ? options === legend : new RegExp(options.slice(1, -1)).test(legend);
        return fieldConfig.overrides.find(matches)?.properties[0].value.fixedColor;
      };
      expect([title, colorOf('success'), colorOf('cancelled')]).toEqual([title, 'green', 'blue']);
    }
  });

  it('collapses the rows that a simple application leaves empty', () => {
    const open = JSON.stringify(dashboard.panels.filter(({ type }) => type !== 'row'));
    expect(open).not.toMatch(/timebox_(task|hedge|stale|faults|pg|state_store|rate_limit|refused)/);
    for (const row of dashboard.panels.filter(({ panels }) => panels?.length))
      expect(row.collapsed).toBe(true);
  });

  it('takes every rate over two scrapes, also with a scrape every minute', () => {
    for (const target of panels.flatMap(({ targets }) => targets))
      expect(rateInterval(dashboard, target)).toBeGreaterThanOrEqual(120);
  });

  it('heeds the namespace and the instance in every query', () => {
    const queries = [...panels.flatMap(({ targets }) => targets), ...dashboard.annotations.list];
    const selectors = queries.flatMap(({ expr }) => expr.match(/timebox_\w+({.*?})?/g));
    expect(selectors.filter((it) => !/"\$namespace".*"\$instance"/.test(it))).toEqual([]);
  });

  it('links to dashboards and variables that exist', () => {
    const links = [...JSON.stringify(dashboard).matchAll(/"\/d\/([\w-]+)\?([^"]*)"/g)];
    expect(links).not.toEqual([]);
    for (const [, uid, parameters] of links) {
      const names = dashboards.find((it) => it.uid === uid).templating.list.map(({ name }) => name);
      for (const [, set, kept] of parameters.matchAll(/var-(\w+)|(\w+):queryparam/g)) {
        expect(names).toContain(set ?? kept);
      }
    }
  });
});

it('colours the cells of a method in trouble', () => {
  const colored = panelOf('Worst methods').fieldConfig.overrides.filter(({ properties }) =>
    properties.some(({ value }) => value.type === 'color-background'),
  );
  expect(colored.map(({ matcher }) => matcher.options)).toEqual(
    expect.arrayContaining(['Failed', 'Degraded', 'Timeout rate', "Callers' timeouts"]),
  );
});

describeWith('promtool')('the overview, with a scrape every minute', () => {
  /** Runs a query half a minute after the sixth scrape. `series` has each one's values in promtool's notation. */
  function check(
    series: Record<string, string>,
    target,
    expected: Record<string, number>,
    selection: Selection = {},
  ) {
    const folder = mkdtempSync(join(tmpdir(), 'timebox-panels-'));
    const test = {
      interval: '1m',
      input_series: Object.entries(series).map(([series, values]) => ({ series, values })),
      promql_expr_test: [
        {
          expr: `round(${interpolate(target.expr, overview, selection, `${rateInterval(overview, target)}s`)}, 0.01)`,
          eval_time: '5m30s',
          exp_samples: Object.entries(expected).map(([labels, value]) => ({ labels, value })),
        },
      ],
    };
    const file = join(folder, 'test.yml');
    writeFileSync(file, JSON.stringify({ tests: [test] }));
    const { status, stderr } = spawnSync(binaryPath('promtool'), ['test', 'rules', file], {
      encoding: 'utf8',
    });
    rmSync(folder, { recursive: true });
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  }
  const perMinute = (count: number) => `1000+${count}x5`;

  it.each<[Selection, number]>([
    [{}, 0.25],
    [{ namespace: 'live' }, 0.5],
    [{ instance: 'bare' }, 0],
  ])('gives the failed requests of %j, with shed ones and without client errors', (selection, share) => {
    const series = {
      'timebox_requests_total{namespace="live", instance="pod", outcome="success"}': perMinute(40),
      'timebox_requests_total{namespace="live", instance="pod", outcome="timeout"}': perMinute(30),
      'timebox_requests_total{namespace="live", instance="pod", outcome="error"}': perMinute(10),
      'timebox_request_client_errors_total{namespace="live", instance="pod"}': perMinute(10),
      'timebox_bulkhead_rejections_total{namespace="live", instance="pod", name="requests"}': perMinute(20),
      'timebox_requests_total{instance="bare", outcome="success"}': perMinute(100),
      'timebox_requests_total{instance="bare", outcome="error"}': perMinute(0),
    };
    check(series, panelOf('Failed requests').targets[0], { '{}': share }, selection);
  });

  it.each([
    ['hedged', 162],
    ['coalesced, or behind an open breaker', 3],
  ])('goes by the attempts of a method that is %s', (_, attempts) => {
    const series = {
      'timebox_calls_total{outcome="timeout"}': perMinute(100),
      timebox_retries_total: perMinute(0),
      timebox_attempts_total: perMinute(attempts),
      timebox_timeouts_total: perMinute(attempts),
    };
    check(series, panelOf('Timeout rate').targets[0], { '{}': 1 });
    check(series, panelOf('Retry amplification').targets[0], { '{}': attempts / 100 });
  });

  it("marks a restart, with or without the client's default metrics", () => {
    const series = {
      'timebox_calls_total{instance="steady", outcome="success"}': perMinute(10),
      'timebox_unhandled_cancellations_total{instance="steady"}': '0x5',
      'timebox_calls_total{instance="reset", outcome="success"}': '10 20 30 40 50 5',
      'timebox_unhandled_cancellations_total{instance="new"}': '_ _ _ _ _ 0',
      'timebox_unhandled_cancellations_total{instance="idle"}': '0x5',
      'process_start_time_seconds{instance="idle"}': '1 1 1 1 1 290',
      'process_start_time_seconds{instance="not ours"}': '1 1 1 1 1 290',
    };
    const [{ expr, step }] = overview.annotations.list;
    check(
      series,
      { expr, interval: step },
      { '{instance="reset"}': 1, '{instance="new"}': 1, '{instance="idle"}': 1 },
    );
  });

  /** Counts for each minute, by outcome or by counter, and the mean duration in seconds. */
  type Load = Record<string, number>;

  function seriesOf(method: string, { mean = 0.1, ...counts }: Load): [string, string][] {
    const isCounter = (name: string) => name.endsWith('_total');
    const calls = Object.entries(counts).reduce(
      (sum, [name, count]) => sum + (isCounter(name) ? 0 : count),
      0,
    );
    const all = { ...counts, call_duration_seconds_count: calls, call_duration_seconds_sum: calls * mean };
    return Object.entries(all).map(([name, count]) => [
      name.includes('_')
        ? `timebox_${name}{method="${method}"}`
        : `timebox_calls_total{method="${method}", outcome="${name}"}`,
      perMinute(count),
    ]);
  }

  it.each<[string, Load, Load]>([
    ['a caller that passes its error on', { error: 60, mean: 0.01 }, { error: 60, mean: 0.02 }],
    ['a caller that calls it five times', { timeout: 60, timeouts_total: 60, success: 240 }, { error: 60 }],
    [
      'a caller whose limit passes',
      { cancelled: 60, caller_timeouts_total: 60 },
      { timeout: 60, timeouts_total: 60 },
    ],
    ['a caller of its shared runs', { timeout: 60, timeouts_total: 2 }, { error: 60 }],
    ['a caller of its open breaker', { rejected: 60 }, { error: 60 }],
    ['a caller that falls back', { error: 60 }, { fallback: 60 }],
    ['a busy method with a few errors', { error: 60 }, { error: 200, success: 50_000 }],
    ['a method that answers 404', { fallback: 60 }, { error: 600, client_errors_total: 600 }],
  ])('ranks the cause above %s', (_, cause, other) => {
    const { targets, transformations, options } = panelOf('Worst methods');
    const [{ displayName, desc }] = options.sortBy;
    const names = transformations.at(-1).options.renameByName;
    const target = targets.find(({ refId }) => names[`Value #${refId}`] === displayName);
    const series = Object.fromEntries([...seriesOf('cause', cause), ...seriesOf('other', other)]);
    // The comparison makes a tie give both methods.
    const first = `group by (method) ((${target.expr}) == scalar(${desc ? 'max' : 'min'}(${target.expr})))`;
    check(series, { ...target, expr: first }, { '{method="cause"}': 1 });
  });
});

it("gives the heatmap a range of colours, where the SDK's default is none", () => {
  const heatmap = dashboards.flatMap(panelsOf).find(({ type }) => type === 'heatmap');
  expect(heatmap.options.color.steps).toBeGreaterThan(1);
});

it('has a compose file that mounts files that exist, and listens on loopback', () => {
  const folder = join(MONITORING, 'compose');
  const { prometheus, grafana } = parse(readFileSync(join(folder, 'compose.yml'), 'utf8')).services;
  const mounted = [...prometheus.volumes, ...grafana.volumes].map((volume) => volume.split(':')[0]);
  expect(mounted.filter((path) => !existsSync(join(folder, path)))).toEqual([]);
  expect(prometheus.command).toContain('--web.listen-address=127.0.0.1:9090');
  expect(grafana.environment.GF_SERVER_HTTP_ADDR).toBe('127.0.0.1');
});

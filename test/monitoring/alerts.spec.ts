import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from '@jest/globals';
import { parse, stringify } from 'yaml';
import { binaryPath, describeWith } from '../support/binaries.js';
import { dashboards, MONITORING, rules } from './shipped.js';

const CASES = fileURLToPath(new URL('alerts.test.yml', import.meta.url));
const SLOW = 120_000;

const readCases = (): any[] => parse(readFileSync(CASES, 'utf8')).tests;

it.each(rules)('$alert has a case that fires, one that does not, and advice in the docs', ({ alert }) => {
  const fires = readCases()
    .flatMap((test) => test.alert_rule_test)
    .filter(({ alertname }) => alertname === alert)
    .map(({ exp_alerts }) => exp_alerts.length > 0);
  expect(new Set(fires)).toEqual(new Set([true, false]));
  expect(readFileSync(join(MONITORING, '../docs/alerts.md'), 'utf8')).toContain(`## ${alert}\n`);
});

it.each<any>(rules)('$alert ends in its threshold, and links to its runbook and a dashboard', (rule) => {
  expect(rule.expr).toMatch(/\n> [\d.]+\n$/);
  expect(rule.annotations.runbook_url).toBe(`alerts.md#${rule.alert.toLowerCase()}`);
  const [, uid, query] = /\/d\/([\w-]+)\?(.+)/.exec(rule.annotations.dashboard_url)!;
  const variables = dashboards.find((it) => it.uid === uid).templating.list.map(({ name }) => name);
  for (const [, name] of query.matchAll(/var-(\w+)/g)) expect(variables).toContain(name);
});

/** Writes out promtool's short forms: `1+2x2` is `1 3 5`, `1x2` is `1 1 1`, and `_x2` is `_ _`. */
function expand(values: string): string[] {
  return values.split(' ').flatMap((term) => {
    const [, start, step = '0', times] = /^(\d+|_)(?:\+(\d+))?x(\d+)$/.exec(term) ?? [];
    if (times === undefined) return [term];
    if (start === '_') return Array(Number(times)).fill('_');
    return Array.from({ length: Number(times) + 1 }, (_, index) => `${Number(start) + index * Number(step)}`);
  });
}

/** The same case with four samples for each one. What counts up does so evenly, and the rest holds its value. */
function scrapedEvery15s(test) {
  const input_series = test.input_series.map(({ series, values }) => {
    const countsUp = /(_total|_sum|_count|_abandoned_calls){/.test(series);
    const samples = expand(values).flatMap((value, index, all) => {
      if (value === '_' || value === 'stale') return [value, '_', '_', '_'];
      const rise = Number(all[index + 1]) - Number(value);
      const step = countsUp && rise > 0 ? rise / 4 : 0;
      return index === all.length - 1 ? [value] : [0, 1, 2, 3].map((n) => Number(value) + n * step);
    });
    return { series, values: samples.join(' ') };
  });
  return { ...test, interval: '15s', input_series };
}

/** The same case in a namespace, unless it has its own. */
function inNamespace(original) {
  if (original.input_series[0].series.includes('namespace=')) return original;
  const test = structuredClone(original);
  for (const input of test.input_series) input.series = input.series.replace('{', '{namespace="eu", ');
  for (const { exp_labels, exp_annotations } of test.alert_rule_test.flatMap((it) => it.exp_alerts)) {
    exp_labels.namespace = 'eu';
    exp_annotations.summary += ' Namespace: eu.';
    exp_annotations.dashboard_url = exp_annotations.dashboard_url.replace('=shop', '=shop&var-namespace=eu');
  }
  return test;
}

function expectSuccess(...args: string[]): void {
  const { status, stdout, stderr } = spawnSync(binaryPath('promtool'), args, { encoding: 'utf8' });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toContain('SUCCESS');
}

/** Runs cases against one rule, which is much quicker than against all. */
function expectToPass(tests: unknown[], alert: string, evaluation_interval = '1m'): void {
  const folder = mkdtempSync(join(tmpdir(), 'timebox-alerts-'));
  try {
    const file = join(folder, 'cases.yml');
    const groups = [{ name: alert, rules: rules.filter((it) => it.alert === alert) }];
    writeFileSync(join(folder, 'rules.yml'), stringify({ groups }));
    writeFileSync(file, stringify({ rule_files: ['rules.yml'], evaluation_interval, tests }));
    expectSuccess('test', 'rules', file);
  } finally {
    rmSync(folder, { recursive: true });
  }
}

describeWith('promtool')('promtool', () => {
  it('passes the cases of the rules', () => expectSuccess('test', 'rules', CASES), SLOW);

  it.each(rules)(
    'passes those of $alert in a namespace, with a scrape every 15 s',
    ({ alert }) => {
      const tests = readCases()
        .map((test) => ({
          ...test,
          alert_rule_test: test.alert_rule_test.filter((it) => it.alertname === alert),
        }))
        .filter((test) => test.alert_rule_test.length > 0);
      expectToPass(tests.map(inNamespace).map(scrapedEvery15s), alert);
    },
    SLOW,
  );

  it('escapes the values of labels in a link', () => {
    const labels = { job: 'a/b c', namespace: 'x&y', class: 'Db#1', method: '$connect' };
    const series = 'timebox_faults_active{job="a/b c", namespace="x&y", class="Db#1", method="$connect"}';
    const exp_annotations = {
      summary: 'An injected fault is still active on Db#1.$connect. Namespace: x&y.',
      runbook_url: 'alerts.md#timeboxfaultlefton',
      dashboard_url:
        'http://localhost:3001/d/timebox-method?var-job=a%2Fb+c&var-namespace=x%26y&var-class=Db%231&var-method=%24connect',
    };
    const exp_alerts = [{ exp_labels: { ...labels, severity: 'warning' }, exp_annotations }];
    expectToPass(
      [
        {
          interval: '1m',
          input_series: [{ series, values: '1x20' }],
          alert_rule_test: [{ alertname: 'TimeboxFaultLeftOn', eval_time: '20m', exp_alerts }],
        },
      ],
      'TimeboxFaultLeftOn',
    );
  });

  it('after a day, still reports a job whose targets are down, and forgets one that has none', () => {
    const input_series = [
      { series: 'timebox_unhandled_cancellations_total{job="down"}', values: '0 stale' },
      { series: 'up{job="down"}', values: '1 0x60' },
      { series: 'timebox_unhandled_cancellations_total{job="removed"}', values: '0 stale' },
      { series: 'up{job="removed"}', values: '1 stale' },
    ];
    const firing = (eval_time: string, ...jobs: string[]) => ({
      expr: 'count by (job) (ALERTS{alertname="TimeboxTargetDown", alertstate="firing"})',
      eval_time,
      exp_samples: jobs.map((job) => ({ labels: `{job="${job}"}`, value: 1 })),
    });
    const promql_expr_test = [firing('23h', 'down', 'removed'), firing('28h', 'down')];
    expectToPass([{ interval: '30m', input_series, promql_expr_test }], 'TimeboxTargetDown', '30m');
  });

  it("accepts the compose file's configuration", () =>
    expectSuccess('check', 'config', join(MONITORING, 'compose/prometheus.yml')));
});

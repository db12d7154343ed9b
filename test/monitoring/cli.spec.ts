import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it } from '@jest/globals';
import { parse, stringify } from 'yaml';
import { binaryPath, describeWith } from '../support/binaries.js';
import { MONITORING, readDashboards, RULE_FILE, rules } from './shipped.js';

let folder: string;
let ruleFile: string;

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'timebox-cli-'));
  ruleFile = join(folder, 'prometheus/alerts.yml');
});
afterEach(() => rmSync(folder, { recursive: true }));

const cli = (...args: string[]) =>
  spawnSync(process.execPath, [join(MONITORING, 'cli.mjs'), ...args], { cwd: folder, encoding: 'utf8' });

const read = (path: string): string => readFileSync(join(folder, path), 'utf8');
const writtenRules = (): any[] => parse(read('prometheus/alerts.yml')).groups.flatMap((group) => group.rules);
const KUBERNETES = ['monitoring', '.', '--kubernetes', '--name', 'shop'];

it('copies the files as they are for the default prefix', () => {
  expect(cli('monitoring', '.').status).toBe(0);
  expect(readDashboards(folder)).toEqual(readDashboards());
  expect(readFileSync(ruleFile, 'utf8')).toBe(readFileSync(RULE_FILE, 'utf8'));
  expect(readdirSync(folder).sort()).toEqual(['grafana', 'prometheus']);
});

it('writes a runbook next to the rules, with a section for each and no link that leads nowhere', () => {
  cli('monitoring', '.');
  const runbook = read('prometheus/alerts.md');
  const anchors = [...runbook.matchAll(/^## (.+)/gm)].map(([, title]) => `#${title.toLowerCase()}`);
  expect(
    writtenRules()
      .map((it) => it.annotations.runbook_url)
      .sort(),
  ).toEqual(anchors.map((it) => `alerts.md${it}`).sort());
  for (const [, target] of runbook.matchAll(/]\(([^)]+)\)/g)) expect(anchors).toContain(target);
});

it('has all that it needs among the files of the package', () => {
  const root = join(MONITORING, '..');
  const { files } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  for (const path of files.filter((it) => it !== 'dist')) {
    cpSync(join(root, path), join(folder, 'package', path), { recursive: true });
  }
  const args = [join(folder, 'package/monitoring/cli.mjs'), ...KUBERNETES];
  expect(spawnSync(process.execPath, args, { cwd: folder, encoding: 'utf8' })).toMatchObject({
    status: 0,
    stderr: '',
  });
});

it.each([
  ['99', '0.144', '0.06'],
  ['99.9', '0.0144', '0.006'],
  ['95%', '0.72', '0.3'],
  ['99.9999', '0.0000144', '0.000006'],
])('gives the objective %s the thresholds %s and %s, and changes no other rule', (objective, fast, slow) => {
  cli('monitoring', '.', '--objective', objective);
  const thresholds = { TimeboxRequestsFailingFast: fast, TimeboxRequestsFailingSlowly: slow };
  expect(writtenRules()).toEqual(
    rules.map((rule) => ({
      ...rule,
      expr: rule.expr.replace(/[\d.]+(?=\n$)/, (it) => thresholds[rule.alert] ?? it),
    })),
  );
  expect(read('prometheus/alerts.yml')).toContain(`an objective of ${parseFloat(objective)}% allows`);
});

it('writes a PrometheusRule with the same rules, and a ServiceMonitor', () => {
  expect(cli(...KUBERNETES, '--objective', '99.9', '--prefix', 'shop_').status).toBe(0);
  const common = { apiVersion: 'monitoring.coreos.com/v1', metadata: { name: 'shop' } };
  expect(parse(read('kubernetes/prometheus-rule.yml'))).toEqual({
    ...common,
    kind: 'PrometheusRule',
    spec: parse(read('prometheus/alerts.yml')),
  });
  expect(parse(read('kubernetes/service-monitor.yml'))).toEqual({
    ...common,
    kind: 'ServiceMonitor',
    spec: {
      selector: { matchLabels: { 'app.kubernetes.io/name': 'shop' } },
      endpoints: [{ port: 'http', path: '/metrics', interval: '30s' }],
    },
  });
});

it("keeps the user's names, labels and path as text, and takes a number as the container's port", () => {
  const path = `/timebox_/"it's":{a}$&\\`;
  const flags =
    '--namespace 123 --label on=true --label example.com/v=1.10 --selector app=null --selector tier= --port 3000';
  expect(cli(...KUBERNETES, ...flags.split(' '), '--path', path, '--prefix', 'shop_').status).toBe(0);
  // Kubernetes reads YAML 1.1, in which a bare `on` is a boolean.
  const [rule, monitor] = ['prometheus-rule', 'service-monitor'].map((name) =>
    parse(read(`kubernetes/${name}.yml`), { version: '1.1' }),
  );
  const metadata = { name: 'shop', namespace: '123', labels: { on: 'true', 'example.com/v': '1.10' } };
  expect([rule.metadata, monitor.metadata]).toEqual([metadata, metadata]);
  expect(monitor.spec).toEqual({
    selector: { matchLabels: { app: 'null', tier: '' } },
    endpoints: [{ targetPort: 3000, path, interval: '30s' }],
  });
});

it('has each flag of its help in the docs', () => {
  const { status, stdout } = cli('--help');
  expect(status).toBe(0);
  const docs = readFileSync(join(MONITORING, '../docs/alerts.md'), 'utf8');
  const flags = stdout.match(/--[a-z-]+/g);
  expect(flags).toHaveLength(12);
  for (const flag of flags!) expect(docs).toContain(`\`${flag}`);
});

it('renames every metric, and gives the dashboards their own linked uids and titles', () => {
  expect(cli('monitoring', '.', '--prefix', 'shop_').status).toBe(0);
  const { 'timebox-overview.json': overview, 'timebox-method.json': method } = readDashboards(folder);
  for (const text of [overview, method, readFileSync(ruleFile, 'utf8')]) {
    expect(text).not.toContain('timebox_');
    expect(text).toContain('(shop_calls_total');
  }
  const { uid, title } = JSON.parse(method);
  expect([uid, title]).toEqual([expect.stringMatching(/^timebox-method-\w{8}$/), 'Timebox method (shop_)']);
  expect(overview).toContain(`/d/${uid}?`);
  const linked = writtenRules().map((it) => /\/d\/([\w-]+)/.exec(it.annotations.dashboard_url)![1]);
  expect(new Set(linked)).toEqual(new Set([uid, JSON.parse(overview).uid]));
  expect(read('prometheus/alerts.md')).not.toContain('timebox_');
});

it.each([
  [['monitoring', '.', '--prefix', 'my-shop'], /--prefix must be .* got "my-shop"/],
  [['monitoring', '.', '--prefix', '1st_'], /--prefix must be/],
  [['monitoring', '.', '--prefix', 'a:'], /--prefix must be/],
  [['monitoring', '.', '--prefx', 'a_'], /--prefx/],
  [['monitoring'], /^Usage/],
  [['monitoring', '.', '--objective', '0.999'], /--objective must be a percentage .* got "0.999"/],
  [['monitoring', '.', '--objective', '100'], /--objective must be/],
  [['monitoring', '.', '--objective', '90'], /--objective must be/],
  [['monitoring', '.', '--grafana-url', 'grafana:3000'], /--grafana-url must be an http/],
  [['monitoring', '.', '--grafana-url', 'https://{{host}}'], /--grafana-url must be an http/],
  [
    ['monitoring', '.', '--grafana-url', 'https://me:word@example.com'],
    /^--grafana-url must have no user name[^@]+$/,
  ],
  [['monitoring', '.', '--runbook-url', 'https://example.com/a#'], /--runbook-url must be a URL without/],
  [['monitoring', '.', '--namespace', 'prod'], /--namespace has no effect without --kubernetes/],
  [['monitoring', '.', '--kubernetes'], /--kubernetes needs .* --name/],
  [['monitoring', '.', '--kubernetes', '--name', 'My Shop'], /--name must be/],
  [[...KUBERNETES, '--namespace', 'a\nb: c'], /--namespace must be/],
  [[...KUBERNETES, '--label', 'release'], /--label must be .* key=value/],
  [[...KUBERNETES, '--label', 'a=1', '--label', 'a=2'], /--label gives the key a twice/],
  [[...KUBERNETES, '--selector', 'a=1,b=2'], /--selector must be one/],
  [[...KUBERNETES, '--port', '65536'], /--port must be/],
  [[...KUBERNETES, '--path', 'metrics'], /--path must be/],
])('refuses %j and writes nothing', (args, message) => {
  expect(cli(...args)).toMatchObject({ status: 1, stderr: expect.stringMatching(message) });
  expect(readdirSync(folder)).toEqual([]);
});

it('replaces an edited file only with --force', () => {
  cli('monitoring', '.');
  writeFileSync(ruleFile, 'tuned');
  expect(cli('monitoring', '.')).toMatchObject({ status: 1, stderr: expect.stringContaining('--force') });
  expect(readFileSync(ruleFile, 'utf8')).toBe('tuned');
  expect(cli('monitoring', '.', '--force').status).toBe(0);
  expect(readFileSync(ruleFile, 'utf8')).toContain('groups:');
});

it.each(['prometheus/alerts.md', 'kubernetes/service-monitor.yml'])(
  'writes nothing if %s was edited',
  (path) => {
    cli(...KUBERNETES);
    writeFileSync(join(folder, path), 'tuned');
    rmSync(ruleFile);
    expect(cli(...KUBERNETES)).toMatchObject({ status: 1, stderr: expect.stringContaining('--force') });
    expect([read(path), readdirSync(join(folder, 'prometheus'))]).toEqual(['tuned', ['alerts.md']]);
  },
);

describeWith('promtool')('the rules inside a PrometheusRule', () => {
  it("fire at the user's objective, with the user's URLs as text", () => {
    const grafana = "https://example.com/it's/$&/?orgId=2&a={{.}}";
    const runbook = 'https://example.com/timebox_/$1 a.md?b={{ $value }}';
    cli(
      ...KUBERNETES,
      '--prefix',
      'shop_',
      '--objective',
      '99.9',
      '--grafana-url',
      grafana,
      '--runbook-url',
      runbook,
    );
    writeFileSync(join(folder, 'spec.yml'), stringify(parse(read('kubernetes/prometheus-rule.yml')).spec));
    const { uid } = JSON.parse(read('grafana/timebox-overview.json'));
    const alert = {
      exp_labels: { severity: 'critical', job: 'shop' },
      exp_annotations: {
        summary:
          'At least 2% of the requests to shop failed, both in the last hour and in the last 5 minutes.',
        runbook_url:
          'https://example.com/timebox_/$1%20a.md?b=%7B%7B%20$value%20%7D%7D#timeboxrequestsfailingfast',
        dashboard_url: `https://example.com/it%27s/$&/d/${uid}?orgId=2&a=%7B%7B.%7D%7D&var-job=shop`,
      },
    };
    const test = {
      interval: '1m',
      input_series: [
        { series: 'shop_requests_total{job="shop", outcome="success"}', values: '0+980x10' },
        { series: 'shop_requests_total{job="shop", outcome="error"}', values: '0+20x10' },
      ],
      alert_rule_test: [{ alertname: 'TimeboxRequestsFailingFast', eval_time: '10m', exp_alerts: [alert] }],
    };
    const cases = join(folder, 'cases.yml');
    writeFileSync(cases, stringify({ rule_files: ['spec.yml'], tests: [test] }));
    expect(spawnSync(binaryPath('promtool'), ['test', 'rules', cases], { encoding: 'utf8' })).toMatchObject({
      status: 0,
      stderr: '',
    });
  });
});

describeWith('promtool')('rules for another prefix', () => {
  it.each(['shop_', ''])('are valid with %j', (prefix) => {
    cli('monitoring', '.', '--prefix', prefix);
    expect(spawnSync(binaryPath('promtool'), ['check', 'rules', ruleFile]).status).toBe(0);
  });
});

import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from '@jest/globals';
import { parse } from 'yaml';
import { binaryPath, describeWith } from '../support/binaries.js';
import { MONITORING, rules } from './shipped.js';

const CASES = fileURLToPath(new URL('alerts.test.yml', import.meta.url));

it.each(rules)('$alert has a case that fires, one that does not, and advice in the docs', ({ alert }) => {
  const fires = parse(readFileSync(CASES, 'utf8'))
    .tests.flatMap((test) => test.alert_rule_test)
    .filter(({ alertname }) => alertname === alert)
    .map(({ exp_alerts }) => exp_alerts.length > 0);
  expect(new Set(fires)).toEqual(new Set([true, false]));
  expect(readFileSync(join(MONITORING, '../docs/alerts.md'), 'utf8')).toContain(`## ${alert}\n`);
});

describeWith('promtool')('promtool', () => {
  it.each([
    ['passes the cases of the rules', ['test', 'rules', CASES]],
    [
      "accepts the compose file's configuration",
      ['check', 'config', join(MONITORING, 'compose/prometheus.yml')],
    ],
  ])('%s', (_, args) => {
    const { status, stdout, stderr } = spawnSync(binaryPath('promtool'), args, { encoding: 'utf8' });
    expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
    expect(stdout).toContain('SUCCESS');
  });
});

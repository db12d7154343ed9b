import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it } from '@jest/globals';
import { binaryPath, describeWith } from '../support/binaries.js';
import { MONITORING, readDashboards, RULE_FILE } from './shipped.js';

let folder: string;
let ruleFile: string;

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'timebox-cli-'));
  ruleFile = join(folder, 'prometheus/alerts.yml');
});
afterEach(() => rmSync(folder, { recursive: true }));

const cli = (...args: string[]) =>
  spawnSync(process.execPath, [join(MONITORING, 'cli.mjs'), ...args], { cwd: folder, encoding: 'utf8' });

it('copies the files as they are for the default prefix', () => {
  expect(cli('monitoring', '.').status).toBe(0);
  expect(readDashboards(folder)).toEqual(readDashboards());
  expect(readFileSync(ruleFile, 'utf8')).toBe(readFileSync(RULE_FILE, 'utf8'));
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
});

it.each([
  [['monitoring', '.', '--prefix', 'my-shop'], /--prefix must be .* got "my-shop"/],
  [['monitoring', '.', '--prefix', '1st_'], /--prefix must be/],
  [['monitoring', '.', '--prefix', 'a:'], /--prefix must be/],
  [['monitoring', '.', '--prefx', 'a_'], /--prefx/],
  [['monitoring'], /^Usage/],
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

describeWith('promtool')('rules for another prefix', () => {
  it.each(['shop_', ''])('are valid with %j', (prefix) => {
    cli('monitoring', '.', '--prefix', prefix);
    expect(spawnSync(binaryPath('promtool'), ['check', 'rules', ruleFile]).status).toBe(0);
  });
});

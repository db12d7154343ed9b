// Makes the text of each file from the package's own copy.
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { prometheusRule, serviceMonitor } from './kubernetes.mjs';
import { DEFAULT_PREFIX } from './options.mjs';
import { withLinks, withObjective } from './rules.mjs';

const MONITORING = new URL('..', import.meta.url);

/** @param {string} path */
function read(path) {
  // Git can check the files out with Windows line ends.
  return readFileSync(new URL(path, MONITORING), 'utf8').replaceAll('\r\n', '\n');
}

/** @param {string} text @param {string} prefix */
function withPrefix(text, prefix) {
  if (prefix === DEFAULT_PREFIX) return text;
  // Grafana replaces a dashboard that has the same uid or title. A uid holds only 40 characters.
  const suffix = createHash('sha256').update(prefix).digest('hex').slice(0, 8);
  return text
    .replace(/("uid": "|\/d\/)timebox-[a-z]+/g, `$&-${suffix}`)
    .replaceAll(DEFAULT_PREFIX, prefix)
    .replace(/("title": "Timebox [a-z]+)"/, `$1 (${prefix || 'no prefix'})"`);
}

/** The alerts' page of the docs, without the section on this command and the links to pages that are not copied. */
function runbook() {
  return read('../docs/alerts.md')
    .replace(/^## Installing the rules\n[^]*?(?=^## )/m, '')
    .replace(/\[([^\]]+)\]\([\w-]+\.md[^)]*\)/g, '$1');
}

/** @param {import('./options.mjs').Options} options @returns {Record<string, string>} The text for each path. */
export function monitoringFiles(options) {
  const { prefix, objective, kubernetes } = options;
  const dashboards = readdirSync(new URL('grafana', MONITORING)).map((name) => `grafana/${name}`);
  // The user's URLs go in last, so that no replacement touches them.
  const rules = withLinks(
    withObjective(withPrefix(read('prometheus/alerts.yml'), prefix), objective),
    options,
  );
  return {
    ...Object.fromEntries(dashboards.map((path) => [path, withPrefix(read(path), prefix)])),
    'prometheus/alerts.yml': rules,
    'prometheus/alerts.md': withPrefix(runbook(), prefix),
    ...(kubernetes && {
      'kubernetes/prometheus-rule.yml': prometheusRule(rules, kubernetes),
      'kubernetes/service-monitor.yml': serviceMonitor(kubernetes),
    }),
  };
}

// Reads the committed dashboards and rules, so that the tests see each new one by themselves.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parse } from 'yaml';

export const MONITORING = fileURLToPath(new URL('../../monitoring', import.meta.url));
export const RULE_FILE = join(MONITORING, 'prometheus/alerts.yml');

export function readDashboards(root = MONITORING): Record<string, string> {
  const folder = join(root, 'grafana');
  return Object.fromEntries(
    readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]),
  );
}

export const dashboards: any[] = Object.values(readDashboards()).map((text) => JSON.parse(text));

export const rules: { alert: string; expr: string }[] = parse(readFileSync(RULE_FILE, 'utf8')).groups.flatMap(
  (group) => group.rules,
);

export function panelsOf(parent): any[] {
  return parent.panels.flatMap((panel) => (panel.type === 'row' ? panelsOf(panel) : [panel]));
}

/** Grafana's least `$__rate_interval` for a query, in seconds, when the data source assumes a scrape every 15 s. */
export function rateInterval(dashboard, target): number {
  const variable = dashboard.templating.list.find(({ name }) => `$${name}` === target.interval);
  const [, count, unit] = /^(\d+)([sm])$/.exec(variable?.current.value ?? target.interval ?? '15s')!;
  return 4 * Number(count) * (unit === 'm' ? 60 : 1);
}

/** The chosen value of each variable. One that is left out stands at All. */
export type Selection = Record<string, string>;

/** Fills in variables as Grafana's Prometheus data source does: it escapes only those that take several values. */
export function interpolate(expr: string, dashboard, selection: Selection, window: string): string {
  return expr.replace(/\$(\w+)/g, (_, name) => {
    if (name === '__rate_interval' || name === '__range') return window;
    const variable = dashboard.templating.list.find((it) => it.name === name);
    if (!variable) throw new Error(`${dashboard.uid} has no variable ${name}`);
    if (!(name in selection)) return variable.allValue;
    const many = variable.multi || variable.includeAll;
    return many ? selection[name].replace(/[$^*+?.()|[\]{}]/g, '\\\\$&') : selection[name];
  });
}

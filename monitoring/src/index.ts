import { method } from './method.js';
import { overview } from './overview.js';

/** The content of monitoring/grafana, by file name. */
export function dashboardFiles(): Record<string, string> {
  return Object.fromEntries(
    [overview(), method()].map((built) => [`${built.uid}.json`, `${JSON.stringify(built, null, 2)}\n`]),
  );
}

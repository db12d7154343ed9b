import { execFile } from 'node:child_process';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { binaryPath } from '../../support/binaries.js';
import { RULE_FILE, rules } from '../shipped.js';
import type { Recording } from './recording.js';
import { type Incident, LAST_STEP, STEP_SECONDS } from './script.js';

const LABELS = 'alertname, job, namespace, class, method, name';

const WORDS_OF_RULES = new Set(rules.flatMap(({ expr }) => expr.match(/\w+/g) ?? []));

/** Most series are buckets that no rule reads, and promtool takes long to load them. */
function isReadByRules(series: string): boolean {
  return WORDS_OF_RULES.has(series.slice(0, series.indexOf('{')));
}

function expectedAlerts({ job, namespace, fault, breaker, alerts }: Incident) {
  const [className, method] = fault?.method.split('.') ?? [];
  return [
    ...alerts.service.map((alertname) => ({ alertname })),
    ...alerts.method.map((alertname) => ({ alertname, class: className, method })),
    ...(breaker ? [{ alertname: 'TimeboxBreakerOpen', name: breaker }] : []),
  ].map((labels) => {
    const pairs = Object.entries({ ...labels, job, namespace }).filter(([, value]) => value !== undefined);
    return { labels: `{${pairs.map(([name, value]) => `${name}="${value}"`).join(', ')}}`, value: 1 };
  });
}

/** Runs `promtool test rules` with the shipped rules on the recording, and gives what it prints. */
export async function testRules(
  recording: Recording,
  interval: number,
  incidents: Incident[],
): Promise<string> {
  const end = `${LAST_STEP * STEP_SECONDS}s`;
  const cases = incidents.flatMap((incident) => {
    const firing = `ALERTS{alertstate="firing", job="${incident.job}"}`;
    // The right ones fire at the end, and no other has fired at any time.
    return [firing, `last_over_time(${firing}[${end}])`].map((alerts) => ({
      expr: `group by (${LABELS}) (${alerts})`,
      eval_time: end,
      exp_samples: expectedAlerts(incident),
    }));
  });
  const test = {
    interval: `${interval}s`,
    input_series: recording.inputSeries(interval).filter(({ series }) => isReadByRules(series)),
    promql_expr_test: cases,
  };
  const folder = await mkdtemp(join(tmpdir(), 'timebox-rules-'));
  try {
    const file = join(folder, 'incidents.yml');
    await writeFile(
      file,
      JSON.stringify({ rule_files: [RULE_FILE], evaluation_interval: '1m', tests: [test] }),
    );
    return await new Promise((resolve) => {
      execFile(binaryPath('promtool'), ['test', 'rules', file], (error, stdout) =>
        resolve(error?.message ?? stdout),
      );
    });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

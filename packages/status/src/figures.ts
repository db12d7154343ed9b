import type { Counts } from './counts.js';

const QUANTILES = { p50: 0.5, p95: 0.95, p99: 0.99 };

const rounded = (value: number): number => Number(value.toPrecision(3));

function quantiles(durations: Map<number, number>): [string, number][] {
  const buckets = [...durations].sort(([a], [b]) => a - b);
  const total = buckets.reduce((sum, [, count]) => sum + count, 0);
  return Object.entries(QUANTILES).map(([name, share]) => {
    let rank = total * share - 1e-6;
    const [ms] = buckets.find(([, count]) => (rank -= count) <= 0) ?? [0];
    return [name, rounded(ms)];
  });
}

/** Counts as the page gets them, with durations in ms. Zeros are left out, since there may be thousands of methods. */
export function figures(counts: Counts | undefined): Record<string, number> | undefined {
  if (!counts) return undefined;
  const { ended, failed, degraded, unanswered, attempts, timeouts, callerTimeouts, retries } = counts;
  const plain = { ended, failed, degraded, unanswered, attempts, timeouts, callerTimeouts, retries };
  const entries = Object.entries({ ...plain, trouble: rounded(counts.trouble) }).filter(
    ([, value]) => value > 0,
  );
  if (ended > 0) entries.push(['mean', rounded((counts.totalSeconds * 1000) / ended)]);
  if (counts.attemptDurations) entries.push(...quantiles(counts.attemptDurations));
  return Object.fromEntries(entries);
}

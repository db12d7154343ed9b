import assert from 'node:assert/strict';

/** Checks, on a scrape, that the success counter and the histogram both saw every call. */
export async function assertCounted(registry, prefix, calls) {
  const lines = (await registry.metrics()).split('\n');
  const sum = (name, label) =>
    lines
      .filter((line) => line.startsWith(`${prefix}${name}{`) && line.includes(label))
      .reduce((total, line) => total + Number(line.split(' ').at(-1)), 0);
  assert.equal(sum('calls_total', 'outcome="success"'), calls);
  assert.equal(sum('call_duration_seconds_count', 'method="work"'), calls);
}

/** A counter and a histogram as a careful user would write them, with the labels bound once. */
export async function handWrittenMetrics() {
  const { Counter, Histogram, Registry } = await import('prom-client');
  const registry = new Registry();
  const common = { help: 'Calls.', registers: [registry] };
  const labelNames = ['class', 'method'];
  const counter = new Counter({ ...common, name: 'calls_total', labelNames: [...labelNames, 'outcome'] });
  const histogram = new Histogram({ ...common, name: 'call_duration_seconds', labelNames });
  return {
    successes: counter.labels('Service', 'work', 'success'),
    errors: counter.labels('Service', 'work', 'error'),
    durations: histogram.labels('Service', 'work'),
    verify: (calls) => assertCounted(registry, '', calls),
  };
}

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

import assert from 'node:assert/strict';
import { timeoutAndRetry } from '../contenders/timeout-and-retry.mjs';
import { protectAllWithTimebox } from '../contenders/timebox.mjs';

const SERIES = 27_000;
/** Of a method under a timeout and a retry. */
const SERIES_OF_A_METHOD = 41;
const SCRAPES = 15;

const seriesIn = (text) => text.split('\n').filter((line) => line && !line.startsWith('#')).length;

/** A registry of prom-client's own counters, gauges and histograms, with the series of `ours`. */
async function twinOf(ours) {
  const { Counter, Gauge, Histogram, Registry } = await import('prom-client');
  const registry = new Registry();
  for (const { name, help, type, values } of await ours.getMetricsAsJSON()) {
    if (values.length === 0) continue;
    const labelNames = Object.keys(values.at(-1).labels);
    const common = { name, help, labelNames, registers: [registry] };
    if (type === 'histogram') {
      const buckets = [...new Set(values.map(({ labels }) => labels.le).filter(Number.isFinite))];
      const histogram = new Histogram({ ...common, buckets });
      for (const { metricName, labels, value } of values)
        if (metricName.endsWith('_sum')) histogram.observe(labels, value);
    } else {
      const metric = new (type === 'counter' ? Counter : Gauge)(common);
      for (const { labels, value } of values) metric.inc(labels, value);
    }
  }
  return registry;
}

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: `time for one scrape of ${SERIES.toLocaleString('en')} series, for which the event loop is blocked`,
  unit: 'ms',
  subject: 'timebox',
  contenders: {
    timebox: {
      description: 'Methods under a timeout and a retry, each called once.',
      registryOf: (ours) => ours,
    },
    'prom-client': { description: "The same series in prom-client's own metrics.", registryOf: twinOf },
  },
  targets: [{ atMost: 1, of: 'prom-client' }],

  async measure({ registryOf }) {
    const methods = Array.from(
      { length: Math.ceil(SERIES / SERIES_OF_A_METHOD) },
      () => async () => undefined,
    );
    const {
      calls,
      registry: ours,
      close,
    } = await protectAllWithTimebox(methods, (library) => timeoutAndRetry(library), Promise);
    for (const call of calls) await call();
    const registry = await registryOf(ours);
    const times = [];
    for (let scrape = 0; scrape < SCRAPES; scrape++) {
      const start = performance.now();
      await registry.metrics();
      times.push(performance.now() - start);
    }
    const series = seriesIn(await registry.metrics());
    assert.ok(Math.abs(series - SERIES) < SERIES / 100, `There are ${series} series.`);
    await close();
    return times.sort((a, b) => a - b)[Math.floor(SCRAPES / 2)];
  },
};

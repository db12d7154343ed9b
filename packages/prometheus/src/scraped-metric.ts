import type { Family } from '../../core/src/index.js';
import { SeriesSet, type Series } from './series.js';

type Labels = Record<string, string | number>;

export interface Sample {
  metricName?: string;
  labels: Labels;
  value: number;
}

/** A registry keeps the text of each `sharedLabels` object that it has seen. */
interface SharedSample extends Sample {
  sharedLabels: Readonly<Labels>;
}

interface Reading<S> {
  name: string;
  help: string;
  type: string;
  aggregator: string;
  values: S[];
}

const BRAND = Symbol.for('nestjs-timebox.metric');
const NO_LABELS: Labels = {};

/**
 * What a prom-client registry holds for one of our names. The registry asks a metric only for its samples and to
 * `reset()`, so no call has to pay for prom-client's label hashing.
 */
export class ScrapedMetric {
  readonly [BRAND] = true;
  /** An OpenMetrics registry takes a counter's `_total` off this, just before each `get()`. */
  name: string;
  readonly type: Family['type'];
  /** One for each application on the registry. */
  readonly sources = new Set<Family>();
  private readonly series: SeriesSet;

  constructor(
    private readonly fullName: string,
    private readonly family: Omit<Family, 'read'>,
    /** The bounds of every application that shares it. */
    readonly buckets: readonly number[],
  ) {
    this.name = fullName;
    this.type = family.type;
    this.series = new SeriesSet(family);
  }

  static is(metric: object): metric is ScrapedMetric {
    return BRAND in metric;
  }

  get(): Promise<Reading<Sample>> {
    const reading = this.read();
    const values = reading.values.map(({ sharedLabels, labels, ...rest }) => ({
      ...rest,
      labels: { ...sharedLabels, ...labels },
    }));
    return Promise.resolve({ ...reading, values });
  }

  /** From prom-client 15 on, the text of a scrape is made from this. */
  getForPromString(): Promise<Reading<SharedSample>> {
    return Promise.resolve(this.read());
  }

  reset(): void {
    if (this.type === 'gauge') return;
    for (const series of this.series.read(this.sources)) series.baseline = series.numbers;
  }

  private read(): Reading<SharedSample> {
    const { name, type } = this;
    const values: SharedSample[] = [];
    const names = ['bucket', 'sum', 'count'].map((part) => `${name}_${part}`);
    for (const series of this.series.read(this.sources)) {
      const numbers = sinceReset(series);
      if (type === 'histogram') addHistogram(names, series, numbers, values);
      else values.push({ labels: NO_LABELS, sharedLabels: series.labels, value: numbers[0] });
    }
    // The next to ask may be a registry of another format.
    this.name = this.fullName;
    return { name, help: this.family.help, type, aggregator: this.family.aggregator ?? 'sum', values };
  }
}

function sinceReset({ numbers, baseline }: Series): number[] {
  return baseline ? numbers.map((number, index) => Math.max(number - baseline[index], 0)) : numbers;
}

/** By series: its labels for each bucket, with `le` last. */
const bucketLabels = new WeakMap<Series, Labels[]>();

function addHistogram(
  [bucket, sum, count]: string[],
  series: Series,
  numbers: number[],
  samples: SharedSample[],
): void {
  const { labels: sharedLabels, bounds } = series;
  let each = bucketLabels.get(series);
  if (!each) bucketLabels.set(series, (each = [...bounds, '+Inf'].map((le) => ({ ...sharedLabels, le }))));
  let total = 0;
  each.forEach((labels, index) => {
    total += numbers[index];
    samples.push({ metricName: bucket, labels: NO_LABELS, sharedLabels: labels, value: total });
  });
  samples.push({ metricName: sum, labels: NO_LABELS, sharedLabels, value: numbers[each.length] });
  samples.push({ metricName: count, labels: NO_LABELS, sharedLabels, value: total });
}

/** The samples that a registry would show, if it had only these families under `name`. */
export async function readSamples(name: string, families: readonly Family[]): Promise<Sample[]> {
  const metric = new ScrapedMetric(name, families[0], []);
  for (const family of families) metric.sources.add(family);
  return (await metric.get()).values;
}

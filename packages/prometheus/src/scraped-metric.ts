import type { Family } from '../../core/src/index.js';

export interface Sample {
  metricName?: string;
  labels: Record<string, string | number>;
  value: number;
}

/** A counter or gauge has one number; a histogram has its bucket counts and then its sum. */
interface Series {
  labelValues: readonly string[];
  numbers: number[];
  bounds: readonly number[];
}

const BRAND = Symbol.for('nestjs-timebox.metric');

/**
 * What a prom-client registry holds for one of our names. The registry asks a metric only for `get()` and
 * `reset()`, so no call has to pay for prom-client's label hashing.
 */
export class ScrapedMetric {
  readonly [BRAND] = true;
  /** An OpenMetrics registry takes a counter's `_total` off this, just before each `get()`. */
  name: string;
  readonly type: Family['type'];
  /** One for each application on the registry. */
  readonly sources = new Set<Family>();
  /** The counts at the last `reset()`. */
  private baseline = new Map<string, Series>();

  constructor(
    private readonly fullName: string,
    private readonly family: Omit<Family, 'read'>,
    /** The bounds of every application that shares it. */
    readonly buckets: readonly number[],
  ) {
    this.name = fullName;
    this.type = family.type;
  }

  static is(metric: object): metric is ScrapedMetric {
    return BRAND in metric;
  }

  get(): Promise<{ name: string; help: string; type: string; aggregator: string; values: Sample[] }> {
    const values: Sample[] = [];
    for (const [key, series] of this.read()) {
      this.baseline.get(key)?.numbers.forEach((before, index) => {
        series.numbers[index] = Math.max(series.numbers[index] - before, 0);
      });
      this.addSamples(series, values);
    }
    const { help, type, aggregator = 'sum' } = this.family;
    const { name } = this;
    // The next to ask may be a registry of another format.
    this.name = this.fullName;
    return Promise.resolve({ name, help, type, aggregator, values });
  }

  reset(): void {
    if (this.type !== 'gauge') this.baseline = this.read();
  }

  private read(): Map<string, Series> {
    const all = new Map<string, Series>();
    const combine = this.family.aggregator === 'max' ? Math.max : (a: number, b: number): number => a + b;
    for (const source of this.sources) {
      source.read((labelValues, value) => {
        const numbers = typeof value === 'number' ? [value] : [...value.counts, value.sumSeconds];
        const key = labelValues.join('\0');
        const twin = all.get(key);
        if (twin) twin.numbers = twin.numbers.map((number, index) => combine(number, numbers[index]));
        else all.set(key, { labelValues, numbers, bounds: typeof value === 'number' ? [] : value.bounds });
      });
    }
    return all;
  }

  private addSamples({ labelValues, numbers, bounds }: Series, samples: Sample[]): void {
    const labels: Sample['labels'] = {};
    this.family.labels.forEach((label, index) => (labels[label] = labelValues[index]));
    const last = numbers.pop() as number;
    if (this.type !== 'histogram') {
      samples.push({ labels, value: last });
      return;
    }
    let count = 0;
    numbers.forEach((inBucket, index) => {
      count += inBucket;
      samples.push({
        metricName: `${this.name}_bucket`,
        labels: { ...labels, le: bounds[index] ?? '+Inf' },
        value: count,
      });
    });
    samples.push({ metricName: `${this.name}_sum`, labels, value: last });
    samples.push({ metricName: `${this.name}_count`, labels, value: count });
  }
}

/** The samples that a registry would show, if it had only these families under `name`. */
export async function readSamples(name: string, families: readonly Family[]): Promise<Sample[]> {
  const metric = new ScrapedMetric(name, families[0], []);
  for (const family of families) metric.sources.add(family);
  return (await metric.get()).values;
}

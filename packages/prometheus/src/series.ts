import type { Family } from '../../core/src/index.js';

/** One set of label values. It is kept between scrapes, so that its labels are made and written out only once. */
export interface Series {
  readonly labels: Readonly<Record<string, string>>;
  /** A counter or gauge has one number; a histogram has its bucket counts and then its sum. */
  numbers: number[];
  bounds: readonly number[];
  /** The numbers at the last `reset()`. */
  baseline: number[] | undefined;
  /** The reading that saw it last. */
  reading: number;
}

const add = (a: number, b: number): number => a + b;

/** The series of one name, over all the families that feed it. It keeps only those of the last reading. */
export class SeriesSet {
  private readonly byKey = new Map<string, Series>();
  private reading = 0;

  constructor(private readonly family: Pick<Family, 'labels' | 'aggregator'>) {}

  read(sources: Iterable<Family>): Series[] {
    const { byKey, family } = this;
    const combine = family.aggregator === 'max' ? Math.max : add;
    const reading = ++this.reading;
    const all: Series[] = [];
    for (const source of sources) {
      source.read((labelValues, value) => {
        const numbers = typeof value === 'number' ? [value] : [...value.counts, value.sumSeconds];
        const series = this.seriesOf(labelValues);
        if (typeof value !== 'number') series.bounds = value.bounds;
        if (series.reading === reading)
          series.numbers = series.numbers.map((it, index) => combine(it, numbers[index]));
        else all.push(Object.assign(series, { numbers, reading }));
      });
    }
    if (byKey.size > all.length)
      for (const [key, series] of byKey) if (series.reading !== reading) byKey.delete(key);
    return all;
  }

  private seriesOf(labelValues: readonly string[]): Series {
    const key = labelValues.join('\0');
    let series = this.byKey.get(key);
    if (series) return series;
    const labels = Object.fromEntries(this.family.labels.map((label, index) => [label, labelValues[index]]));
    this.byKey.set(key, (series = { labels, numbers: [], bounds: [], baseline: undefined, reading: 0 }));
    return series;
  }
}

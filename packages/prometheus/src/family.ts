import type { Durations } from '../../core/src/index.js';

/** Takes one series: its label values, in the order of the family's `labels`, and its present value. */
export type AddSeries = (labelValues: readonly string[], value: number | Durations) => void;

/** A metric whose series are read from plain counts when someone scrapes. */
export interface Family {
  /** Without the prefix. */
  readonly name: string;
  readonly help: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly labels: readonly string[];
  /** How series with equal labels combine, across applications and cluster workers. Default: `'sum'`. */
  readonly aggregator?: 'sum' | 'max';
  read(add: AddSeries): void;
}

import type { Durations } from './stats.js';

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

type Head = Omit<Family, 'labels' | 'read'>;

/** A number or histogram; or numbers by the value of one more label; or nothing, for no series. */
type Reading = number | Durations | Readonly<Record<string, number>> | undefined;

export type MakeFamily<T> = (head: Head, read: (thing: T) => Reading, extraLabel?: string) => Family;

/** Makes families over one set of things that have the same labels. */
export function over<T>(
  labels: string[],
  things: () => Iterable<T>,
  labelValues: (thing: T) => string[],
): MakeFamily<T> {
  return (head, read, extraLabel) => ({
    ...head,
    labels: extraLabel ? [...labels, extraLabel] : labels,
    read(add): void {
      for (const thing of things()) {
        const reading = read(thing);
        if (reading === undefined) continue;
        const values = labelValues(thing);
        if (!extraLabel) add(values, reading as number | Durations);
        else for (const [key, value] of Object.entries(reading)) add([...values, key], value as number);
      }
    },
  });
}

export const counter = (name: string, help: string): Head => ({ name, help, type: 'counter' });
export const gauge = (name: string, help: string): Head => ({ name, help, type: 'gauge' });
export const histogram = (name: string, help: string): Head => ({ name, help, type: 'histogram' });
/** A gauge that is a setting or a state: adding it up across workers would make no sense. */
export const level = (name: string, help: string): Head => ({ ...gauge(name, help), aggregator: 'max' });

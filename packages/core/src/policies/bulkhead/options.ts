import { fields, orFalse, refuse, wholeNumber } from '../../options/schema.js';
import { MAX_KEYS, stateSchema, type StateOptions, type StateSettings } from '../../state/keyed.js';
import { duration, type Duration } from '../../options/duration.js';

/** Options of `@Bulkhead`. */
export interface BulkheadOptions extends StateOptions {
  /** Attempts that may run at once. It has no default but with `adaptive`, where it is the ceiling and 1000. */
  maxConcurrent?: number;
  /**
   * Lets the limit follow what the dependency can take. It begins at `initial`, by default 20, and stays at or above
   * `min`, by default 1. Default: false.
   */
  adaptive?: boolean | { min?: number; initial?: number };
  /** Attempts that may wait for a slot. Default: 0. */
  maxQueue?: number;
  /** The longest wait for a slot. Default: none but the timeout, toward which the wait counts. */
  maxWait?: Duration;
}

const ADAPTIVE_CEILING = 1000;

export interface BulkheadSettings extends StateSettings {
  maxConcurrent: number;
  adaptive?: { min: number; initial: number } | false;
  maxQueue: number;
  maxWait: number;
}

const parseAdaptive = fields<{ min: number; initial: number }>({
  min: wholeNumber(1),
  initial: wholeNumber(1),
});

export const parseBulkhead = fields<BulkheadSettings>({
  maxConcurrent: wholeNumber(1),
  adaptive: orFalse((value, place) => ({
    min: 1,
    initial: 20,
    ...(value === true ? {} : parseAdaptive(value, place)),
  })),
  maxQueue: wholeNumber(0),
  maxWait: duration,
  ...stateSchema,
});

export function completeBulkhead(merged: Partial<BulkheadSettings>, place: string): BulkheadSettings {
  const { adaptive, maxConcurrent = adaptive ? ADAPTIVE_CEILING : undefined } = merged;
  if (maxConcurrent === undefined)
    refuse(`${place}.maxConcurrent`, undefined, 'a whole number of at least 1');
  if (adaptive && adaptive.min > maxConcurrent)
    refuse(`${place}.adaptive.min`, adaptive.min, `at most maxConcurrent, which is ${maxConcurrent}`);
  return { maxConcurrent, maxQueue: 0, maxWait: Infinity, maxKeys: MAX_KEYS, ...merged };
}

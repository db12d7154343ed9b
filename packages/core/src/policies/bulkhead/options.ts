import { fields, refuse, wholeNumber } from '../../options/schema.js';
import { MAX_KEYS, stateSchema, type StateOptions, type StateSettings } from '../../state/keyed.js';
import { duration, type Duration } from '../../options/duration.js';

/** Options of `@Bulkhead`. */
export interface BulkheadOptions extends StateOptions {
  /** Attempts that may run at once. It has no default: give it here, in a named policy or in `defaults`. */
  maxConcurrent?: number;
  /** Attempts that may wait for a slot. Default: 0. */
  maxQueue?: number;
  /** The longest wait for a slot. Default: none but the timeout, toward which the wait counts. */
  maxWait?: Duration;
}

export interface BulkheadSettings extends StateSettings {
  maxConcurrent: number;
  maxQueue: number;
  maxWait: number;
}

export const parseBulkhead = fields<BulkheadSettings>({
  maxConcurrent: wholeNumber(1),
  maxQueue: wholeNumber(0),
  maxWait: duration,
  ...stateSchema,
});

export function completeBulkhead(merged: Partial<BulkheadSettings>, place: string): BulkheadSettings {
  const maxConcurrent =
    merged.maxConcurrent ?? refuse(`${place}.maxConcurrent`, undefined, 'a whole number of at least 1');
  return { maxConcurrent, maxQueue: 0, maxWait: Infinity, maxKeys: MAX_KEYS, ...merged };
}

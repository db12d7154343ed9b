import { fields, refuse, wholeNumber } from '../options/schema.js';
import { MAX_KEYS, stateSchema, type StateOptions, type StateSettings } from '../state/keyed.js';
import { finiteDuration, period, type Duration } from '../time/duration.js';

/** Options of `@RateLimit`. */
export interface RateLimitOptions extends StateOptions {
  /** Attempts in each period, and the largest burst. It has no default: give it here, in a named policy or in `defaults`. */
  limit?: number;
  /** The period. Default: `'1s'`. */
  per?: Duration;
  /** The longest wait for a turn. It also bounds the queue. Default: 0. */
  maxWait?: Duration;
}

export interface RateLimitSettings extends StateSettings {
  limit: number;
  per: number;
  maxWait: number;
}

export const parseRateLimit = fields<RateLimitSettings>({
  limit: wholeNumber(1),
  per: period,
  maxWait: finiteDuration,
  ...stateSchema,
});

export function completeRateLimit(merged: Partial<RateLimitSettings>, place: string): RateLimitSettings {
  const limit = merged.limit ?? refuse(`${place}.limit`, undefined, 'a whole number of at least 1');
  return { limit, per: 1000, maxWait: 0, maxKeys: MAX_KEYS, ...merged };
}

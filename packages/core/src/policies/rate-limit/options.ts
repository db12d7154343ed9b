import { fields, flag, refuse, wholeNumber } from '../../options/schema.js';
import { MAX_KEYS, stateSchema, type StateOptions, type StateSettings } from '../../state/keyed.js';
import { normalShared } from '../../state/sharing.js';
import { finiteDuration, period, type Duration } from '../../options/duration.js';

/** Options of `@RateLimit`. */
export interface RateLimitOptions extends StateOptions {
  /** Attempts in each period, and the largest burst. It has no default: give it here, in a named policy or in `defaults`. */
  limit?: number;
  /** The period. Default: `'1s'`. */
  per?: Duration;
  /** The longest wait for a turn. It also bounds the queue. Default: 0. */
  maxWait?: Duration;
  /** Makes one quota for all instances. It needs the module's `stateStore`. Default: false. */
  shared?: boolean;
}

export interface RateLimitSettings extends StateSettings {
  limit: number;
  per: number;
  maxWait: number;
  shared?: boolean;
}

export const parseRateLimit = fields<RateLimitSettings>({
  limit: wholeNumber(1),
  per: period,
  maxWait: finiteDuration,
  shared: flag,
  ...stateSchema,
});

export function completeRateLimit(merged: Partial<RateLimitSettings>, place: string): RateLimitSettings {
  const limit = merged.limit ?? refuse(`${place}.limit`, undefined, 'a whole number of at least 1');
  return normalShared({ limit, per: 1000, maxWait: 0, maxKeys: MAX_KEYS, ...merged });
}

import { finiteDuration, type Duration } from '../../options/duration.js';
import { fields, numberWhere, rate } from '../../options/schema.js';

/** Options of `@Hedge`. */
export interface HedgeOptions {
  /** How long an attempt runs before another starts beside it. Default: `percentile` of recent attempts. */
  delay?: Duration;
  /** With no `delay`: the share of attempts that end before a hedge would start. It needs 100 of them. Default: 0.95. */
  percentile?: number;
  /** The shortest delay that `percentile` may give. Default: `'5ms'`. */
  minDelay?: Duration;
  /** Attempts beside the first, each one delay after the last. At most 10. Default: 1. */
  maxHedges?: number;
  /** Hedges as a share of the calls of the last 10 s, from 0 to 1. Ten more are allowed on top. Default: 0.1. */
  budget?: number;
}

export interface HedgeSettings {
  delay?: number;
  percentile: number;
  minDelay: number;
  maxHedges: number;
  budget: number;
}

export const parseHedge = fields<HedgeSettings>({
  delay: finiteDuration,
  percentile: numberWhere((value) => value > 0 && value < 1, 'a share above 0 and below 1, such as 0.95'),
  minDelay: finiteDuration,
  maxHedges: numberWhere(
    (value) => Number.isInteger(value) && value >= 1 && value <= 10,
    'a whole number from 1 to 10',
  ),
  budget: rate,
});

export function completeHedge(merged: Partial<HedgeSettings>): HedgeSettings {
  return { percentile: 0.95, minDelay: 5, maxHedges: 1, budget: 0.1, ...merged };
}

import { isCancellation, isHealthyAnswer, isRefusal } from '../../errors/classify.js';
import { errorFilter, type ErrorFilter, type ErrorTest } from '../../options/error-filter.js';
import { fields, flag, numberWhere, refuse, wholeNumber } from '../../options/schema.js';
import { MAX_KEYS, stateSchema, type StateOptions, type StateSettings } from '../../state/keyed.js';
import { normalShared } from '../../state/sharing.js';
import { period, timeLimit, type Duration } from '../../options/duration.js';

/** Options of `@CircuitBreaker`. */
export interface CircuitBreakerOptions extends StateOptions {
  /** The circuit opens when this share of the window, or more, has failed. Default: 0.5. */
  failureRate?: number;
  /** The attempts that count: the last so many (at most 100,000), or those of the last so long. Default: `{ calls: 20 }`. */
  window?: { calls: number } | { duration: Duration };
  /** It stays closed with fewer attempts than this in the window. Default: 10, and at most the window. */
  minimumCalls?: number;
  /** An attempt that takes longer is slow. Default: none is. */
  slowCallDuration?: Duration;
  /** The circuit opens when this share of the window, or more, was slow. Default: 1. */
  slowCallRate?: number;
  /** How long it refuses calls before it lets probes through. Default: `'30s'`. */
  openFor?: Duration;
  /** The calls that must all succeed for it to close. Default: 1. */
  probes?: number;
  /** The errors that are failures. Default: all but a healthy dependency's answers, cancellations and refusals. */
  failOn?: ErrorFilter;
  /** The errors that count as neither success nor failure. It beats `failOn`. Default: none. */
  skipOn?: ErrorFilter;
  /** A circuit that opens on one instance opens on all. It needs the module's `stateStore`. Default: false. */
  shared?: boolean;
}

export type WindowSettings = { calls: number } | { duration: number };

export interface BreakerSettings extends StateSettings {
  failureRate: number;
  window: WindowSettings;
  minimumCalls: number;
  slowCallDuration: number;
  slowCallRate: number;
  openFor: number;
  probes: number;
  failOn: ErrorTest;
  skipOn?: ErrorTest;
  shared?: boolean;
}

const rate = numberWhere((value) => value >= 0 && value <= 1, 'a rate from 0 to 1');

const parseWindow = fields<{ calls: number; duration: number }>({
  calls: numberWhere(
    (value) => Number.isInteger(value) && value >= 1 && value <= 100_000,
    'a whole number from 1 to 100000',
  ),
  duration: period,
});

export const parseBreaker = fields<BreakerSettings>({
  failureRate: rate,
  window(value, place) {
    const window = parseWindow(value, place);
    return Object.keys(window).length === 1
      ? (window as WindowSettings)
      : refuse(place, value, '{ calls } or { duration }');
  },
  minimumCalls: wholeNumber(1),
  slowCallDuration: timeLimit,
  slowCallRate: rate,
  openFor: period,
  probes: wholeNumber(1),
  failOn: errorFilter,
  skipOn: errorFilter,
  shared: flag,
  ...stateSchema,
});

function blamesDependency(error: unknown): boolean {
  return !isHealthyAnswer(error) && !isCancellation(error) && !isRefusal(error);
}

export function completeBreaker(merged: Partial<BreakerSettings>): BreakerSettings {
  const { window = { calls: 20 }, minimumCalls = 10 } = merged;
  return normalShared({
    failureRate: 0.5,
    slowCallDuration: Infinity,
    slowCallRate: 1,
    openFor: 30_000,
    probes: 1,
    failOn: blamesDependency,
    maxKeys: MAX_KEYS,
    ...merged,
    window,
    minimumCalls: 'calls' in window ? Math.min(minimumCalls, window.calls) : minimumCalls,
  });
}

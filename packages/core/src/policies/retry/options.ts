import { isCancellation, isClientError, isNamed } from '../../errors/classify.js';
import { errorFilter, type ErrorFilter, type ErrorTest } from '../../options/error-filter.js';
import { callback, fields, flag, notText, numberWhere, oneOf, wholeNumber } from '../../options/schema.js';
import { finiteDuration, duration, timeLimit, type Duration } from '../../options/duration.js';
import { parseBudget, type BudgetSettings, type RetryBudgetOptions } from './budget.js';
import type { RetryEvent } from './reports.js';

/** Options of `@Retryable`. */
export interface RetryOptions {
  /** Calls in all, the first included. Default: 3. */
  maxAttempts?: number;
  /** The wait after the first failure, or a function of the attempt that failed. Default: `'200ms'`. */
  delay?: Duration | ((attempt: number, error: unknown) => Duration);
  /** What each wait is multiplied by for the next. It does not apply to a `delay` function. Default: 2. */
  multiplier?: number;
  /** The longest wait. Default: `'30s'`. */
  maxDelay?: Duration;
  /**
   * `'full'` waits a random part of the delay, `'equal'` at least half of it. Default: `'full'`, and `'none'`
   * with a `delay` function.
   */
  jitter?: 'full' | 'equal' | 'none';
  /** A deadline over all attempts and waits. Default: none. */
  maxDuration?: Duration;
  /** The errors to retry. Default: all but client errors, cancellations, an open circuit and `ENOTFOUND`. */
  retryOn?: ErrorFilter;
  /** The errors never to retry. It beats `retryOn`. Default: none. */
  abortOn?: ErrorFilter;
  /** Whether to retry a result. When attempts run out, the last result is returned. Default: none. */
  retryOnResult?(this: void, result: unknown): boolean;
  /** Retry even an error on which an inner retry gave up, which multiplies attempts. Default: false. */
  retryExhausted?: boolean;
  /** Caps retries as a share of recent calls. `true` is `{ ratio: 0.2, minPerSecond: 10 }`. Default: off. */
  budget?: boolean | RetryBudgetOptions;
  /** Runs before each wait. */
  onRetry?: (event: RetryEvent) => unknown;
}

export interface RetrySettings {
  maxAttempts: number;
  delay: number | ((attempt: number, error: unknown) => Duration);
  multiplier: number;
  maxDelay: number;
  jitter: 'full' | 'equal' | 'none';
  maxDuration: number;
  retryOn: ErrorTest;
  abortOn?: ErrorTest;
  retryOnResult?: (result: unknown) => boolean;
  retryExhausted: boolean;
  budget?: BudgetSettings | false;
  /** The name under which the budget is shared. */
  budgetName?: string;
  onRetry?: (event: RetryEvent) => unknown;
}

export const parseRetry = fields<Omit<RetrySettings, 'budgetName'>>({
  maxAttempts: wholeNumber(1, 'or Infinity'),
  delay: (value, place) =>
    typeof value === 'function' ? callback(value, place) : finiteDuration(value, place),
  multiplier: notText(
    numberWhere((value) => value >= 1 && value < Infinity, 'a number of at least 1'),
    'a number of at least 1',
  ),
  maxDelay: duration,
  jitter: oneOf('full', 'equal', 'none'),
  maxDuration: timeLimit,
  retryOn: errorFilter,
  abortOn: errorFilter,
  retryOnResult: callback,
  retryExhausted: flag,
  budget: parseBudget,
  onRetry: callback,
});

function mayBeTransient(error: unknown): boolean {
  return !(
    isClientError(error) ||
    isCancellation(error) ||
    isNamed(error, 'CIRCUIT_OPEN') ||
    isNamed(error, 'ENOTFOUND')
  );
}

export function completeRetry(merged: Partial<RetrySettings>): RetrySettings {
  return {
    maxAttempts: 3,
    delay: 200,
    multiplier: 2,
    maxDelay: 30_000,
    jitter: typeof merged.delay === 'function' ? 'none' : 'full',
    maxDuration: Infinity,
    retryOn: mayBeTransient,
    retryExhausted: false,
    ...merged,
  };
}

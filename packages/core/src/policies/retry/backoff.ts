import { finiteDuration } from '../../options/duration.js';
import type { RetrySettings } from './options.js';

type Backoff = Pick<RetrySettings, 'delay' | 'multiplier' | 'maxDelay' | 'jitter'>;

/** The wait in ms after `attempt` has failed. Throws if a `delay` function does, or returns no duration. */
export function backoff(settings: Backoff, attempt: number, error: unknown, random = Math.random): number {
  const { delay, multiplier, maxDelay, jitter } = settings;
  const wanted =
    typeof delay === 'function'
      ? finiteDuration(delay(attempt, error), 'The result of the delay function')
      : // The power overflows after enough attempts, and 0 × Infinity is NaN.
        delay && delay * multiplier ** (attempt - 1);
  const ceiling = Math.min(wanted, maxDelay, Number.MAX_SAFE_INTEGER);
  if (jitter === 'none') return ceiling;
  return Math.floor(ceiling * (jitter === 'full' ? random() : 0.5 + random() / 2));
}

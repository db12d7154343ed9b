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

/** The least that the waits before attempt `last` can add up to. Of a delay function nothing is known. */
export function leastWaitBefore(settings: Backoff, last: number): number {
  if (typeof settings.delay === 'function') return 0;
  let sum = 0;
  const counted = Math.min(last - 1, 1000);
  for (let attempt = 1; attempt <= counted; attempt++) sum += backoff(settings, attempt, undefined, () => 0);
  return sum;
}

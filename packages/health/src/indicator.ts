import type { HealthIndicatorResult } from '@nestjs/terminus';
import type { BreakerHealthOptions, CheckOptions, ProbeOptions } from './options.js';

// Results are spelled as records, since the result type of terminus 10 takes no key.

/** Health indicators that always answer, for terminus's `HealthCheckService`. `TimeboxHealthModule` provides it. */
export abstract class TimeboxHealthIndicator {
  /**
   * Runs `fn`, a terminus indicator or any other function, under a limit. It is `down` if that hangs, throws or
   * gives `false`. Calls with one `key` share the run that is in flight. At most 100 keys are in use.
   */
  abstract check<Key extends string>(
    key: Key,
    fn: () => unknown,
    options?: CheckOptions,
  ): Promise<Record<Key, HealthIndicatorResult[string]>>;

  /**
   * Repeats a check in the background, from the application's bootstrap to its shutdown. Call it once for a
   * key. Returns an indicator that gives the last result at once, and `down` before the first.
   */
  abstract probe<Key extends string>(
    key: Key,
    fn: () => unknown,
    options?: ProbeOptions,
  ): () => Record<Key, HealthIndicatorResult[string]>;

  /** Lists the state of every circuit breaker. It is `up` unless one in `downWhenOpen` is open. */
  abstract breakers<Key extends string>(
    key: Key,
    options?: BreakerHealthOptions,
  ): Record<Key, HealthIndicatorResult[string]>;
}

import type { Duration, WithTimeoutOptions } from '../../../core/src/index.js';
import { Application } from '../application/application.js';

/** Runs `fn` under a time limit, as `@Timeout` would, and returns its kind of result. It needs no module. */
export function withTimeout<T>(duration: Duration, fn: () => T, options?: WithTimeoutOptions): T {
  return Application.latest.runtime.runner.withTimeout(duration, fn, options);
}

import type { TimeoutError } from '../../errors/errors.js';
import { callback, fields, isRecord } from '../../options/schema.js';
import { Attempt, toAttempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener, Policy, Stage } from '../../pipeline/policy.js';
import type { TimeoutEvent } from '../../runtime/events.js';
import { timeLimit, type Duration } from '../../options/duration.js';

/** Options of `@Timeout`. */
export interface TimeoutOptions {
  /** For a stream: the longest wait for each value after the first. Default: no limit. */
  idle?: Duration;
  /** Maps the `TimeoutError` to your own error as it leaves the pipeline. Retry and fallback see the original. */
  error?: (error: TimeoutError) => unknown;
  /** Runs after each attempt that timed out, once its signal has aborted. `args` are the call's arguments. */
  onTimeout?: (event: TimeoutEvent & { readonly args: readonly unknown[] }) => unknown;
}

export interface TimeoutSettings extends Pick<TimeoutOptions, 'error' | 'onTimeout'> {
  duration: number;
  idle: number;
}

export const NO_TIMEOUT: TimeoutSettings = { duration: Infinity, idle: Infinity };

const parseFields = fields<TimeoutSettings>({
  duration: timeLimit,
  idle: timeLimit,
  error: callback,
  onTimeout: callback,
});

/** Opens the attempt's scope. The attempt does the rest: it knows when its result is late. */
class TimeoutStage implements Stage {
  constructor(
    private readonly duration: number,
    private readonly inner: Stage,
  ) {}

  run(call: Call, outer: Listener, time: number): void {
    const { operation, maxDuration } = call.pipeline;
    // A primed attempt that was refused further in has ended, and what it had built went with it.
    if (call.notes?.primed?.attempt?.ended) call.note.primed = undefined;
    const attempt = call.notes?.primed?.attempt ?? new Attempt(operation);
    const limit = Math.min(this.duration, maxDuration - (time - call.startedAt));
    attempt.begin(call, outer, time, limit);
    // A hook or listener on the way in may have cancelled the call, and a wait may have used up `maxDuration`.
    if (call.notes?.cancelled) attempt.stop(call.notes.reason);
    else if (limit <= 0) attempt.ring();
    else this.inner.run(call, toAttempt, time);
  }
}

export const timeout: Policy<TimeoutSettings> = {
  parse: (value, place) =>
    isRecord(value) ? parseFields(value, place) : { duration: timeLimit(value, place) },
  complete: (merged) => ({ duration: 30_000, idle: Infinity, ...merged }),
  create: (settings, inner) => new TimeoutStage(settings.duration, inner),
};

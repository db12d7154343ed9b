import { whileWaitingFor, type TimeoutError } from '../../errors/errors.js';
import { timeLimit, type Duration } from '../../options/duration.js';
import { callback, fields, isRecord } from '../../options/schema.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener, Stage } from '../../pipeline/stage.js';
import { boundWorkOf } from '../../scope/waiting.js';
import { counter, level } from '../../telemetry/family.js';
import { perMethod, type Policy, type Site } from '../policy.js';

/** Options of `@Timeout`. */
export interface TimeoutOptions {
  /** Where a method gives many values: the longest wait for each after the first. Default: no limit. */
  idle?: Duration;
  /** Maps the `TimeoutError` to your own error as it leaves the pipeline. Retry and fallback see the original. */
  error?: (error: TimeoutError) => unknown;
  /** Runs after each attempt that timed out, once its signal has aborted. `args` are the call's arguments. */
  onTimeout?: (event: TimeoutEvent & { readonly args: readonly unknown[] }) => unknown;
}

/** An attempt, or a request, has passed its limit. */
export interface TimeoutEvent {
  readonly type: 'timeout';
  /** `Class.method`. */
  readonly operation: string;
  readonly timeoutMs: number;
  readonly attempt: number;
  /** The innermost decorated calls that were still running, if there were any. */
  readonly waitingFor?: readonly string[];
}

/** For the timeout of a request or its handler: the end of its line in the log. */
const requestDetails = new WeakMap<TimeoutEvent, string>();

/** `route` is given where the limit was that of a request, or of its handler. */
export function timeoutEvent(error: TimeoutError, attempt: number, route?: string): TimeoutEvent {
  const { operation, timeoutMs, waitingFor } = error;
  const event: TimeoutEvent = {
    type: 'timeout',
    operation,
    timeoutMs,
    attempt,
    ...(waitingFor.length > 0 && { waitingFor }),
  };
  const work = route === undefined ? [] : [...waitingFor, ...boundWorkOf(error)];
  if (work.length > 0) requestDetails.set(event, `, in ${route}${whileWaitingFor(work)}`);
  return event;
}

type Hooks = Pick<TimeoutOptions, 'error' | 'onTimeout'>;

export interface TimeoutSettings extends Hooks {
  duration: number;
  idle: number;
}

export class TimeoutCounts {
  timeouts = 0;
  /** In ms. */
  limit = Infinity;
}

const parseFields = fields<TimeoutSettings>({
  duration: timeLimit,
  idle: timeLimit,
  error: callback,
  onTimeout: callback,
});

/** Starts the attempt's clock, so waits further out are not on it. The attempt knows when its result is late. */
class TimeoutStage implements Stage {
  constructor(
    { error, onTimeout }: Hooks,
    private readonly inner: Stage,
    { limits, stats }: Site,
  ) {
    limits.mapTimeout = error;
    limits.onTimeout = (call, attempt, passed): void => {
      const { parent } = call;
      const event = timeoutEvent(
        passed,
        attempt.number,
        parent?.operation === call.operation ? parent.route : undefined,
      );
      // Two kinds end no attempt that is counted: that of an outer level which had yet to reach the method, and a
      // second idle limit on one promised stream.
      if (!limits.areMeasured && passed.waitingFor.length === 0 && !call.answered) stats.attempts++;
      stats.attempts = Math.max(stats.attempts, ++stats.of(TimeoutCounts).timeouts);
      call.emit(event);
      if (onTimeout) call.guard('onTimeout', () => onTimeout.call(call.self, { ...event, args: call.args }));
    };
  }

  run(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    if (attempt.startClock(outer, time)) this.inner.run(call, attempt, outer, time);
  }
}

function publishLimit({ owner, stats }: Site, limit: number): void {
  if (!owner.inline) stats.of(TimeoutCounts).limit = limit;
}

export const timeout: Policy<TimeoutSettings, TimeoutEvent> = {
  parse: (value, place) =>
    isRecord(value) ? parseFields(value, place) : { duration: timeLimit(value, place) },
  complete: (merged) => ({ duration: 30_000, idle: Infinity, ...merged }),
  create(settings, inner, site) {
    site.limits.attempt = settings.duration;
    site.limits.idle = settings.idle;
    publishLimit(site, settings.duration);
    return new TimeoutStage(settings, inner, site);
  },
  // A limit on the whole call needs the clock and the hooks too.
  createAbsent(settings, inner, site) {
    if (!settings) publishLimit(site, Infinity);
    return new TimeoutStage(settings ?? {}, inner, site);
  },
  lines: {
    timeout(event) {
      const { operation, timeoutMs, attempt, waitingFor } = event;
      const details = (): string => requestDetails.get(event) ?? whileWaitingFor(waitingFor);
      return {
        subject: `${operation} timeout`,
        text: () => `${operation} timed out after ${timeoutMs} ms on attempt ${attempt}${details()}`,
      };
    },
  },
  families(application) {
    const family = perMethod(application);
    return [
      family(
        counter('timeouts_total', 'Attempts that passed their time limit.'),
        (it) => it.of(TimeoutCounts).timeouts,
      ),
      family(level('timeout_limit_seconds', 'The time limit of each attempt.'), (it) => {
        const { limit } = it.of(TimeoutCounts);
        return limit < Infinity ? limit / 1000 : undefined;
      }),
    ];
  },
};

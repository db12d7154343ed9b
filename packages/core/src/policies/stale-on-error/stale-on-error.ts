import { callsForStandIn, isClientError, labelOf, statusOf } from '../../errors/classify.js';
import { timeLimit, type Duration } from '../../options/duration.js';
import { errorFilter, selects, type ErrorFilter, type ErrorTest } from '../../options/error-filter.js';
import { fields, refuse } from '../../options/schema.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener, Stage } from '../../pipeline/stage.js';
import { isReadOnce } from '../../state/read-once.js';
import { copyOf } from '../../state/result-copy.js';
import {
  completeResultKey,
  resultKeyOf,
  resultKeySchema,
  type CoalesceOptions,
  type ResultKeySettings,
} from '../../state/result-key.js';
import { counter, gauge } from '../../telemetry/family.js';
import { perMethod, type Policy } from '../policy.js';
import { ageOf, LastResults, StaleCounts } from './last-results.js';

/** Options of `@StaleOnError`. Beyond `maxKeys`, the key that was used longest ago is forgotten. */
export interface StaleOnErrorOptions extends CoalesceOptions {
  /** The oldest result that may answer. It has no default. */
  maxAge?: Duration;
  /** The errors to answer in place of. Default: all but client errors and cancellations. */
  on?: ErrorFilter;
  /** The errors to let through. It beats `on`. Default: none. */
  skipOn?: ErrorFilter;
}

/** An earlier result is about to answer in place of `error`. */
export interface StaleEvent {
  readonly type: 'stale';
  readonly operation: string;
  readonly ageMs: number;
  readonly error: unknown;
}

export interface StaleSettings extends ResultKeySettings {
  maxAge: number;
  on: ErrorTest;
  skipOn?: ErrorTest;
}

class StaleStage implements Stage {
  readonly handles: ErrorTest;

  constructor(
    readonly settings: StaleSettings,
    readonly results: LastResults,
    readonly counts: StaleCounts,
    private readonly inner: Stage,
  ) {
    this.handles = selects(settings.on, settings.skipOn);
  }

  run(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    // Now, since the method may change its arguments.
    const key = call.mayGivePromise ? resultKeyOf(call, this.settings.key) : undefined;
    this.inner.run(call, attempt, key === undefined ? outer : new Keeper(this, key, outer), time);
  }
}

/** The statuses by which a dependency says that a result is gone, or is no longer the caller's to see. */
const REVOKING = new Set([401, 403, 404, 410]);

/** A 403 that asks to be tried again is a rate limit, and no client error. */
function revokes(error: unknown): boolean {
  return REVOKING.has(statusOf(error) ?? 0) && isClientError(error);
}

function warnOfStream({ operation, pipeline }: Call): void {
  pipeline.host.log.warn(
    `${operation} stale stream`,
    () =>
      `${operation} has no result to answer with in an outage: a stream or a Response cannot be kept. Read it inside the method`,
  );
}

/** Keeps one call's result, or finds it an earlier one. */
class Keeper implements Listener {
  private readonly erasuresAtStart: number;

  constructor(
    private readonly stage: StaleStage,
    private readonly key: string,
    private readonly outer: Listener,
  ) {
    this.erasuresAtStart = stage.results.erasures;
  }

  succeed(call: Call, attempt: Attempt, value: unknown, time: number): void {
    if (call.givesPromise && !attempt.standsIn && !attempt.isUnwanted) this.keep(call, value, time);
    this.outer.succeed(call, attempt, value, time);
  }

  fail(call: Call, failed: Attempt, error: unknown): void {
    const { stage, outer } = this;
    if (!call.cancelled && revokes(error))
      stage.counts.keys -= stage.results.erase(this.key, stage.settings.maxKeys);
    const last = call.givesPromise && !call.cancelled ? stage.results.recall(this.key) : undefined;
    const ageMs = last ? ageOf(last, call.clock.now()) : Infinity;
    if (!last || ageMs > stage.settings.maxAge || !call.guard('on or skipOn', () => stage.handles(error)))
      return outer.fail(call, failed, error);
    const own = copyOf(call, stage.settings.copy, last.value);
    if ('error' in own) return outer.fail(call, failed, error);
    const event: StaleEvent = { type: 'stale', operation: call.operation, ageMs, error };
    stage.counts.answers++;
    call.emit(event);
    const attempt = call.open();
    attempt.adopt(failed);
    attempt.invoke(outer, { fn: () => own.value, args: [] });
  }

  private keep(call: Call, value: unknown, time: number): void {
    const { results, settings, counts } = this.stage;
    // A slow call may have read its result before that was revoked.
    if (results.isErasedSince(this.key, this.erasuresAtStart)) return;
    if (isReadOnce(value)) return warnOfStream(call);
    // The copy is made now, before the caller can change the result.
    const kept = copyOf(call, settings.copy, value);
    if ('error' in kept) return;
    const result = { value: kept.value, askedAt: call.startedAt, at: time, date: Date.now() };
    counts.keys += results.keep(this.key, result, settings.maxKeys);
  }
}

export const staleOnError: Policy<StaleSettings, StaleEvent> = {
  parse: fields<StaleSettings>({
    ...resultKeySchema,
    maxAge: timeLimit,
    on: errorFilter,
    skipOn: errorFilter,
  }),
  complete: (merged, place) => ({
    on: callsForStandIn,
    ...merged,
    ...completeResultKey(merged, place),
    maxAge: merged.maxAge ?? refuse(`${place}.maxAge`, undefined, "a duration, such as '10m'"),
  }),
  reusesResults: true,
  create(settings, inner, { application, owner, stats }) {
    const [results, counts] = [application.states.own(LastResults, owner), stats.of(StaleCounts)];
    // A function that comes with each call is a new one each time.
    if (!owner.inline) counts.keys -= results.useKeysOf(settings.key);
    return new StaleStage(settings, results, counts, inner);
  },
  lines: {
    stale: ({ operation, ageMs, error }) => ({
      subject: `${operation} stale`,
      text: () =>
        `${operation} failed with ${labelOf(error)}, and answered with a result ${Math.round(ageMs)} ms old`,
    }),
  },
  families(application) {
    const family = perMethod(application);
    return [
      family(
        counter('stale_results_total', 'Failed calls that an earlier result answered.'),
        (it) => it.find(StaleCounts)?.answers,
      ),
      family(gauge('stale_keys', 'Results that are kept.'), (it) => it.find(StaleCounts)?.keys),
    ];
  },
};

import { callsForStandIn } from '../../errors/classify.js';
import { errorFilter, selects, type ErrorFilter, type ErrorTest } from '../../options/error-filter.js';
import { fields, isRecord, refuse } from '../../options/schema.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { AnyFunction, Call } from '../../pipeline/call.js';
import type { Listener, Stage } from '../../pipeline/stage.js';
import type { Policy } from '../policy.js';

/** Options of `@Fallback`. */
export interface FallbackOptions {
  /** The errors to fall back on. Default: all but client errors and cancellations. */
  on?: ErrorFilter;
  /** The errors to let through. It beats `on`. Default: none. */
  skipOn?: ErrorFilter;
}

/** Answers in place of a failed call. It gets the last error, then the call's arguments, and the same `this`. */
export type FallbackFunction = {
  // A method's parameters are compared loosely, which lets a fallback name the types of its arguments.
  handle(error: unknown, ...args: unknown[]): unknown;
}['handle'];

/** A fallback among a set of policies: a function, or a `handler` (function or method name) or fixed `value`. */
export type FallbackPolicyOptions =
  FallbackFunction | (FallbackOptions & { handler?: string | FallbackFunction; value?: unknown });

/** A fallback is about to answer in place of `error`. */
export interface FallbackEvent {
  readonly type: 'fallback';
  readonly operation: string;
  readonly error: unknown;
}

export interface FallbackSettings {
  handler: string | AnyFunction;
  on: ErrorTest;
  skipOn?: ErrorTest;
}

const parseFields = fields<FallbackSettings & { value: unknown }>({
  handler: (value, place) =>
    typeof value === 'function' || (typeof value === 'string' && value !== '')
      ? (value as string | AnyFunction)
      : refuse(place, value, "a method's name or a function"),
  value: (value) => value,
  on: errorFilter,
  skipOn: errorFilter,
});

class FallbackStage implements Stage {
  readonly handles: ErrorTest;
  private rescuer: Rescuer | undefined;

  constructor(
    readonly settings: FallbackSettings,
    private readonly inner: Stage,
  ) {
    this.handles = selects(settings.on, settings.skipOn);
  }

  run(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    if (this.rescuer?.outer !== outer) this.rescuer = new Rescuer(this, outer);
    this.inner.run(call, attempt, this.rescuer, time);
  }
}

class Rescuer implements Listener {
  constructor(
    private readonly stage: FallbackStage,
    readonly outer: Listener,
  ) {}

  succeed(call: Call, attempt: Attempt, value: unknown, time: number): void {
    this.outer.succeed(call, attempt, value, time);
  }

  fail(call: Call, failed: Attempt, error: unknown): void {
    const { outer, stage } = this;
    if (call.cancelled || !call.guard('on or skipOn', () => stage.handles(error))) {
      outer.fail(call, failed, error);
      return;
    }
    const event: FallbackEvent = { type: 'fallback', operation: call.operation, error };
    call.emit(event);
    const { handler } = stage.settings;
    // Looked up now and on the instance, so that a subclass's method is the one that runs.
    const fn =
      typeof handler === 'string' ? (Object(call.self) as Record<string, AnyFunction>)[handler] : handler;
    // A scope of its own with no limit: the expired one does not bind it, the caller's still does.
    const attempt = call.open();
    attempt.adopt(failed);
    attempt.invoke(outer, { fn, args: [error, ...call.args] });
  }
}

export const fallback: Policy<FallbackSettings, FallbackEvent> = {
  parse(given, place) {
    if (typeof given === 'function') return { handler: given as AnyFunction };
    const { value, ...parsed } = parseFields(given, place);
    if (!isRecord(given) || !('value' in given)) return parsed;
    if (parsed.handler) refuse(place, given, 'a handler or a value, not both');
    return { ...parsed, handler: () => value };
  },
  complete(merged, place) {
    const handler = merged.handler ?? refuse(`${place}.handler`, undefined, "a method's name or a function");
    return { on: callsForStandIn, ...merged, handler };
  },
  create: (settings, inner) => new FallbackStage(settings, inner),
};

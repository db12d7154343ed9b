import { CancelledError, withoutStack } from '../errors/errors.js';
import type { Attempt } from './attempt.js';
import type { Call } from './call.js';

/**
 * Hears how an attempt ended: exactly one of the two methods is called, once. A listener is told which call and
 * attempt it is, so one with no state of its own can serve them all.
 */
export interface Listener {
  succeed(call: Call, attempt: Attempt, value: unknown, time: number): void;
  fail(call: Call, attempt: Attempt, error: unknown): void;
}

/**
 * One step of a pipeline. It passes an attempt inwards, now or after a wait, or refuses it. A stage that cares
 * about the verdict hands its own listener inwards, and may open further attempts of the call.
 *
 * `time` is the present reading of the call's clock, passed along to save reading it again.
 */
export interface Stage {
  run(call: Call, attempt: Attempt, outer: Listener, time: number): void;
}

/** The value of an attempt that ended well and gave none. */
export const NO_VALUE = Symbol('no value');

/** A stage that may refuse an attempt, or make it wait. */
export abstract class Gate implements Stage {
  constructor(protected readonly inner: Stage) {}

  /** Whether an attempt of this call would pass at once, after `ahead` others. Asking takes nothing. */
  abstract admits(call: Call, time: number, ahead: number): boolean;

  /** The same for a spare attempt. */
  hasSpareRoom(call: Call, time: number): boolean {
    return this.admits(call, time, 0);
  }

  /** Takes what the attempt needs and passes it inwards; or queues it; or refuses it. */
  protected abstract pass(call: Call, attempt: Attempt, outer: Listener, time: number): void;

  run(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    // It is too late to hold back a method that is running.
    if (attempt.underway && !this.admits(call, time, 0)) this.inner.run(call, attempt, outer, time);
    else if (attempt.isSpare && !this.hasSpareRoom(call, time))
      attempt.failWith(
        outer,
        withoutStack(() => new CancelledError('There is no room for a spare attempt')),
      );
    else this.pass(call, attempt, outer, time);
  }
}

/** The innermost stage. */
export const methodStage: Stage = {
  run: (_call, attempt, outer) => attempt.invoke(outer, undefined),
};

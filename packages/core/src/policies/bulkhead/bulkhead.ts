import { BulkheadFullError, withoutStack } from '../../errors/errors.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener, Policy, Stage } from '../../pipeline/policy.js';
import { reject } from '../../pipeline/reject.js';
import { Wait } from '../../pipeline/wait.js';
import { keyOf } from '../../state/keyed.js';
import { now } from '../../time/clock.js';
import { completeBulkhead, parseBulkhead, type BulkheadSettings } from './options.js';
import { Slots, type Compartment } from './slots.js';

class BulkheadStage implements Stage {
  constructor(
    private readonly settings: BulkheadSettings,
    private readonly slots: Slots,
    private readonly inner: Stage,
  ) {}

  run(call: Call, outer: Listener, time: number): void {
    const { maxKeys, maxQueue } = this.slots.settings;
    const compartment = this.slots.compartments.get(keyOf(call, this.settings.key), maxKeys, time);
    if (compartment?.hasRoom || call.notes?.tentative) this.enter(compartment, call, outer, time);
    else if (compartment && compartment.queue.size < maxQueue && this.settings.maxWait > 0 && call.mayWait) {
      this.enqueue(compartment, call, outer);
    } else this.refuse(call, outer);
  }

  /** The attempt frees the slot when its method has really ended, so work that hangs cannot pile up. */
  private enter(compartment: Compartment | undefined, call: Call, outer: Listener, time: number): void {
    if (compartment) {
      compartment.running++;
      call.scope?.occupy(compartment);
    }
    this.inner.run(call, outer, time);
  }

  private enqueue(compartment: Compartment, call: Call, outer: Listener): void {
    const attempt = call.scope as Attempt;
    const leave = (): void => compartment.queue.leave(place);
    const giveUp = (): void => {
      leave();
      this.refuse(call, outer);
    };
    const wait = new Wait(call, outer, giveUp, leave);
    const place = compartment.queue.join(() => {
      const time = now();
      // A deadline that has passed, with its timer still to fire, aborts the attempt here, and it leaves.
      if (attempt.isAbortedAt(time)) return attempt.giveUp();
      leave();
      wait.resume(() => this.enter(compartment, call, outer, time));
    });
    wait.start(this.settings.maxWait);
  }

  private refuse(call: Call, outer: Listener): void {
    const { name } = this.slots;
    this.slots.rejections++;
    reject(
      call,
      outer,
      name,
      withoutStack(() => new BulkheadFullError(name)),
    );
  }
}

export const bulkhead: Policy<BulkheadSettings> = {
  parse: parseBulkhead,
  complete: completeBulkhead,
  share: (settings, name) => ({ name, ...settings }),
  create: (settings, inner, operation) =>
    new BulkheadStage(settings, operation.runtime.states.claim(Slots, settings, operation), inner),
};

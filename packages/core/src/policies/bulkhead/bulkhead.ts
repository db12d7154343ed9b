import {
  BulkheadFullError,
  codeOf,
  isCallersDeadline,
  withoutStack,
  type TimeoutError,
} from '../../errors/errors.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import { Gate, type Listener, type Stage } from '../../pipeline/stage.js';
import { Wait } from '../../pipeline/wait.js';
import { keyOf } from '../../state/keyed.js';
import { counter, gauge } from '../../telemetry/family.js';
import { perName, type Policy } from '../policy.js';
import { noteNesting } from './nesting.js';
import { completeBulkhead, parseBulkhead, type BulkheadSettings } from './options.js';
import { Shedder } from './shedder.js';
import { Slots, type Compartment } from './slots.js';

class BulkheadGate extends Gate {
  constructor(
    private readonly settings: BulkheadSettings,
    private readonly slots: Slots,
    inner: Stage,
  ) {
    super(inner);
  }

  admits(call: Call, time: number, ahead: number): boolean {
    const compartment = this.compartmentOf(call, time);
    const hasRoom = compartment?.hasRoom(ahead) === true;
    compartment?.forgetIfIdle();
    return hasRoom;
  }

  protected pass(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    const compartment = this.compartmentOf(call, time);
    const { maxQueue } = this.slots.settings;
    compartment?.adaptive?.arrive(compartment.running, time);
    if (compartment?.running && call.parent) noteNesting(call, compartment, this.slots.name);
    if (compartment?.hasRoom(0)) this.enter(compartment, call, attempt, outer, time);
    else if (compartment && compartment.queue.size < maxQueue && this.settings.maxWait > 0 && call.mayWait) {
      this.enqueue(compartment, call, attempt, outer);
    } else this.refuse(attempt, outer);
  }

  private compartmentOf(call: Call, time: number): Compartment | undefined {
    return this.slots.compartments.get(keyOf(call, this.settings.key), this.slots.settings.maxKeys, time);
  }

  /** The attempt frees the slot when its method has really ended, so work that hangs cannot pile up. */
  private enter(compartment: Compartment, call: Call, attempt: Attempt, outer: Listener, time: number): void {
    compartment.running++;
    attempt.occupy(compartment);
    const startedAt = attempt.underway ? call.startedAt : time;
    this.inner.run(
      call,
      attempt,
      compartment.adaptive ? new Sampler(compartment, startedAt, outer) : outer,
      time,
    );
  }

  private enqueue(compartment: Compartment, call: Call, attempt: Attempt, outer: Listener): void {
    const leave = (): void => compartment.queue.leave(place);
    const giveUp = (): void => {
      leave();
      this.refuse(attempt, outer);
    };
    const takeTurn = (time: number): void => {
      leave();
      this.enter(compartment, call, attempt, outer, time);
    };
    const wait = new Wait(call, attempt, outer, giveUp, leave);
    const place = compartment.queue.join(() => wait.resume(takeTurn));
    wait.start(this.settings.maxWait);
  }

  private refuse(attempt: Attempt, outer: Listener): void {
    const { name } = this.slots;
    this.slots.rejections++;
    attempt.refuse(
      outer,
      name,
      withoutStack(() => new BulkheadFullError(name)),
    );
  }
}

/** Tells an adaptive limit how long one attempt ran. */
class Sampler implements Listener {
  constructor(
    private readonly compartment: Compartment,
    private readonly startedAt: number,
    private readonly outer: Listener,
  ) {}

  succeed(call: Call, attempt: Attempt, value: unknown, time: number): void {
    this.record(time, false);
    this.outer.succeed(call, attempt, value, time);
  }

  fail(call: Call, attempt: Attempt, error: unknown): void {
    const time = call.clock.now();
    // A limit that a remote caller chose, or that was mostly spent before the slot, says nothing of the dependency.
    const isTimeout = codeOf(error) === 'TIMEOUT' && !isCallersDeadline(error);
    if (isTimeout && time - this.startedAt >= (error as TimeoutError).timeoutMs / 2) this.record(time, true);
    this.outer.fail(call, attempt, error);
  }

  private record(time: number, timedOut: boolean): void {
    this.compartment.adaptive?.record(this.startedAt, time, timedOut);
    this.compartment.drain();
  }
}

export const bulkhead: Policy<BulkheadSettings> = {
  parse: parseBulkhead,
  complete: completeBulkhead,
  share: (settings, name) => ({ name, ...settings }),
  create: (settings, inner, { application, owner }) =>
    new BulkheadGate(settings, application.states.claim(Slots, settings, owner), inner),
  families(application) {
    const { states } = application;
    const family = perName(application, () => [...states.all(Slots), ...states.all(Shedder)]);
    return [
      family(gauge('bulkhead_running', 'Slots that are taken.'), (it) => it.usage.running),
      family(gauge('bulkhead_queued', 'Attempts that wait for a slot.'), (it) => it.usage.queued),
      family(gauge('bulkhead_capacity', 'Slots in all, over the keys in use.'), (it) => it.usage.capacity),
      perName(application, () => states.all(Slots))(
        gauge('bulkhead_adaptive_limit', 'The present limit of an adaptive bulkhead; with keys, the lowest.'),
        (it) => (it.isOff ? undefined : it.adaptiveLimit),
      ),
      family(
        counter('bulkhead_rejections_total', 'Attempts that a bulkhead refused.'),
        (it) => it.rejections,
      ),
    ];
  },
};

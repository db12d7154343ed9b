import type { Alarm } from '../time/alarm-heap.js';
import { clearAlarm } from '../time/clock.js';
import type { Attempt } from './attempt.js';
import type { Call } from './call.js';
import type { Listener } from './stage.js';

/** An attempt at rest, in a backoff or a queue. An abort ends the wait, and `outer` hears of it. */
export class Wait implements Alarm {
  ticket: Alarm['ticket'] = undefined;
  /** Only a pause knows when it will end. */
  until: number | undefined = undefined;
  /** It stands for work that is going on, so a shutdown does not take the attempt for idle. */
  isWork = false;
  private over = false;

  constructor(
    private readonly call: Call,
    private readonly attempt: Attempt,
    private readonly outer: Listener,
    /** Runs when the time is up, in the caller's async context. */
    private readonly onDue: (time: number) => void,
    /** Runs when an abort ends the wait. */
    private readonly onLeave?: () => void,
  ) {}

  /** Begins to wait, for at most `delay` ms. */
  start(delay: number): void {
    const { clock } = this.attempt;
    clock.set(this, clock.now(), delay);
    this.attempt.rest(this, this.outer);
  }

  /** Begins to wait for exactly `delay` ms. */
  pause(delay: number): void {
    this.until = this.attempt.clock.now() + delay;
    this.start(delay);
  }

  /** Begins to wait for work that is done elsewhere. */
  attend(delay = Infinity): void {
    this.isWork = true;
    this.start(delay);
  }

  ring(): void {
    this.resume(this.onDue);
  }

  /**
   * Ends the wait, and goes on in the caller's async context. Returns false if the attempt is no longer wanted.
   * A deadline that has passed, with its timer still to fire, aborts it here.
   */
  resume(proceed: (time: number) => void): boolean {
    const { attempt } = this;
    const time = attempt.clock.now();
    if (!this.over && attempt.isAbortedAt(time)) attempt.giveUp();
    if (this.over) return false;
    this.stop();
    attempt.rest(undefined, undefined);
    this.call.inContext(() => proceed(time));
    return true;
  }

  leave(): void {
    this.stop();
    this.onLeave?.();
  }

  private stop(): void {
    this.over = true;
    clearAlarm(this);
  }
}

import type { Alarm } from '../time/alarm-heap.js';
import { clearAlarm, now, setAlarm } from '../time/clock.js';
import type { Call } from './call.js';
import type { Listener } from './policy.js';

/** A call at rest, in a backoff or a queue. Cancelling the call ends the wait and fails `outer`. */
export class Wait implements Alarm {
  ticket: Alarm['ticket'] = undefined;

  constructor(
    private readonly call: Call,
    private readonly outer: Listener,
    /** Runs when the time is up, in the caller's async context. */
    private readonly onDue: (time: number) => void,
    /** Runs when the call leaves for any other reason than that or `resume`. */
    private readonly onLeave?: () => void,
  ) {}

  /** Begins to wait, for at most `delay` ms. */
  start(delay: number): void {
    const notes = this.call.note;
    notes.wait = this;
    // A hook may have cancelled the call since its last attempt.
    if (notes.cancelled) this.cancel(notes.reason);
    else setAlarm(this, now(), delay);
  }

  ring(): void {
    const time = now();
    // An enclosing deadline that is due as well cancels the call, and with it this wait.
    if (!this.call.parent?.isAbortedAt(time)) this.resume(() => this.onDue(time));
  }

  /** Ends the wait, and goes on in the caller's async context. */
  resume(proceed: () => void): void {
    this.stop();
    this.call.inContext(proceed);
  }

  leave(): void {
    this.stop();
    this.onLeave?.();
  }

  cancel(reason: unknown): void {
    this.leave();
    this.call.inContext(() => this.outer.fail(this.call, reason));
  }

  private stop(): void {
    clearAlarm(this);
    this.call.note.wait = undefined;
  }
}

import { EventEmitter, once } from 'node:events';
import { setImmediate as turn } from 'node:timers/promises';

/** A point at which the server's code waits until the test lets it go on. */
export class Hold {
  private readonly events = new EventEmitter();
  private isReleased = false;
  readonly reached = once(this.events, 'reached');

  /** With a signal it rejects as Node's own functions do: with an AbortError whose cause is the reason. */
  async wait(signal?: AbortSignal) {
    this.events.emit('reached');
    if (!this.isReleased) await once(this.events, 'released', { signal });
  }

  release() {
    this.isReleased = true;
    this.events.emit('released');
  }

  fail(error: Error) {
    this.events.emit('error', error);
  }
}

/** Lets what is already under way run on, such as an error on its way to a filter. */
export async function turns(count = 5) {
  for (let i = 0; i < count; i++) await turn();
}

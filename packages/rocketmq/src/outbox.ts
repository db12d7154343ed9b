import { now } from '../../core/src/index.js';
import { pause } from '../../tasks/src/internal.js';
import { NEW_TAG } from './envelope.js';
import type { Link } from './link.js';

interface Letter {
  readonly body: string;
  /** On the monotonic clock, so that time spent here is taken off the delay. */
  readonly due: number;
  readonly tries: number;
}

const MAX_LETTERS = 10_000;
const MAX_SENDERS = 32;
/** A message that the broker will never take must not keep its place for ever. */
const MAX_TRIES = 5;
const PAUSE_AFTER_FAILURE = 1000;

/** Sends new alarms behind their callers' backs. What it has to drop, the store's sweep finds. */
export class Outbox {
  private readonly letters: Letter[] = [];
  private readonly senders = new Set<Promise<void>>();
  private busy = 0;

  constructor(private readonly link: Link) {}

  add(body: string, delay: number): void {
    if (this.link.closed.aborted) return;
    if (this.letters.length >= MAX_LETTERS)
      return this.link.report('send', `${MAX_LETTERS} alarms wait already, so more are left to the sweep`);
    this.letters.push({ body, due: now() + delay, tries: 0 });
    if (this.busy >= MAX_SENDERS) return;
    this.busy++;
    const sender = this.drain().finally(() => this.senders.delete(sender));
    this.senders.add(sender);
  }

  async sent(): Promise<void> {
    await Promise.all(this.senders);
  }

  private async drain(): Promise<void> {
    const { link, letters } = this;
    while (letters.length > 0) {
      const thread = await link.ready();
      const letter = letters.shift();
      if (!thread || !letter) break;
      try {
        await link.send(thread, NEW_TAG, letter.body, letter.due - now());
      } catch (error) {
        link.fail(thread, 'send', error);
        if (letter.tries + 1 < MAX_TRIES) letters.push({ ...letter, tries: letter.tries + 1 });
        await pause(PAUSE_AFTER_FAILURE, link.closed);
      }
    }
    // Not in `finally`, which runs later: a letter added in between would find no sender.
    this.busy--;
  }
}

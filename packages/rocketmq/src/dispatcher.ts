import { now } from '../../core/src/index.js';
import { pause } from '../../tasks/src/internal.js';
import type { Envelope } from './envelope.js';
import type { Lane } from './lane.js';

/** A message that takes the place of the one received. */
export interface Successor {
  readonly envelope: Envelope;
  readonly delay: number;
}

/** How long a message may wait here, for a slot or for its time, before it goes back to the broker. */
const PATIENCE = 3000;
/** These two keep a message from spinning, whatever the clocks and the store say. */
const LEAST_WAIT = 20;
const LEAST_STAY = 250;
/** A group may have no handler for a kind at all. An alarm that is dropped is left to the sweep. */
const MAX_STRAYS = 12;
const FIRST_PUT_OFF = 3000;
const LAST_PUT_OFF = 30_000;

/** Decides what becomes of each received alarm. */
export class Dispatcher {
  /** An instance has at most 1,000 kinds. */
  private readonly lanes = new Map<string, Lane>();

  constructor(
    private readonly store: string,
    private readonly group: string,
    private readonly closing: AbortSignal,
  ) {}

  get isOpen(): boolean {
    return [...this.lanes.values()].some((lane) => !lane.stopped.aborted);
  }

  get running(): number {
    return [...this.lanes.values()].reduce((sum, lane) => sum + lane.running, 0);
  }

  add(kind: string, lane: Lane): void {
    this.lanes.set(kind, lane);
  }

  stop(): void {
    for (const lane of this.lanes.values()) lane.stop();
  }

  /** Gives undefined if the alarm is done with. */
  async dispatch(envelope: Envelope): Promise<Successor | undefined> {
    const arrived = now();
    const lane = envelope.store === this.store ? this.lanes.get(envelope.kind) : undefined;
    const next = lane ? await this.deliver(lane, envelope, arrived + PATIENCE) : this.passOn(envelope);
    if (!next) return undefined;
    const due = now() + next.delay;
    await pause(arrived + LEAST_STAY - now(), this.closing);
    return { envelope: { ...next.envelope, group: this.group }, delay: due - now() };
  }

  private passOn(envelope: Envelope): Successor | undefined {
    // Another application on the same topic, whose own group has a copy.
    if (envelope.store !== this.store && envelope.group !== this.group) return undefined;
    if (envelope.strays >= MAX_STRAYS) return undefined;
    return { envelope: { ...envelope, strays: envelope.strays + 1 }, delay: 0 };
  }

  private async deliver(lane: Lane, envelope: Envelope, until: number): Promise<Successor | undefined> {
    const resend = (delay: number, waits = 0): Successor => ({
      envelope: { ...envelope, strays: 0, waits },
      delay,
    });
    while (await lane.enter(until - now())) {
      const again = await lane.deliver(envelope.message).finally(() => lane.leave());
      if (again === undefined) return undefined;
      const wait = Math.max(again, LEAST_WAIT);
      // The broker counts in seconds, so a short wait is more exact here.
      if (now() + wait > until) return resend(again);
      await pause(wait, lane.stopped);
    }
    if (lane.stopped.aborted) return resend(0);
    const putOff = Math.min(FIRST_PUT_OFF * 2 ** envelope.waits, LAST_PUT_OFF);
    return resend(putOff * (0.5 + Math.random() / 2), envelope.waits + 1);
  }
}

import type { Slot } from '../../pipeline/attempt.js';
import { Keyed, type Cell } from '../../state/keyed.js';
import { Queue } from '../../state/queue.js';
import type { State } from '../../state/states.js';
import type { BulkheadSettings } from './options.js';

/** The slots and the queue of one key. */
export class Compartment implements Cell, Slot {
  running = 0;
  /** Each entry takes itself out of the queue, and starts its attempt if that is still wanted. */
  readonly queue = new Queue<() => void>();
  private draining = false;

  constructor(
    private readonly owner: Slots,
    private readonly key: string | undefined,
  ) {}

  get busy(): boolean {
    return this.running > 0 || this.queue.size > 0;
  }

  /** Whether a newcomer can run now, after `ahead` others, without passing anyone. */
  hasRoom(ahead: number): boolean {
    return this.running + ahead < this.owner.settings.maxConcurrent && this.queue.size === 0;
  }

  isIdle(): boolean {
    return !this.busy;
  }

  release(): void {
    this.running--;
    this.drain();
  }

  /** Gives free slots to waiters. Those that end at once release into this loop, and not into a deeper one. */
  drain(): void {
    if (this.draining) return;
    this.draining = true;
    while (this.queue.first && this.running < this.owner.settings.maxConcurrent) this.queue.first.item();
    this.draining = false;
    this.forgetIfIdle();
  }

  forgetIfIdle(): void {
    if (this.key !== undefined && !this.busy) this.owner.compartments.forget(this.key, this);
  }
}

/** The compartments of one bulkhead: one, or one for each key that is in use. */
export class Slots implements State<BulkheadSettings> {
  static readonly policy = 'bulkhead';
  rejections = 0;
  readonly compartments: Keyed<Compartment> = new Keyed((key) => new Compartment(this, key));

  constructor(
    readonly name: string,
    public settings: BulkheadSettings,
  ) {}

  /** Summed over the keys in use. */
  get usage(): { running: number; queued: number; capacity: number } {
    const all = this.compartments.all();
    return {
      running: all.reduce((sum, { running }) => sum + running, 0),
      queued: all.reduce((sum, { queue }) => sum + queue.size, 0),
      capacity: this.settings.maxConcurrent * Math.max(all.length, 1),
    };
  }

  update(settings: BulkheadSettings): void {
    const grew = settings.maxConcurrent > this.settings.maxConcurrent;
    this.settings = settings;
    // Not at once: the rest of the new configuration is still being put in place.
    if (grew)
      void Promise.resolve().then(() =>
        this.compartments.all().forEach((compartment) => compartment.drain()),
      );
  }
}

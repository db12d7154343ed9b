import { isDeepStrictEqual } from 'node:util';
import type { Slot } from '../../pipeline/attempt.js';
import { Keyed, type Cell } from '../../state/keyed.js';
import { Queue } from '../../state/queue.js';
import type { State } from '../../state/states.js';
import { AdaptiveLimit } from './adaptive-limit.js';
import type { BulkheadSettings } from './options.js';

/** The slots and the queue of one key. */
export class Compartment implements Cell, Slot {
  running = 0;
  /** Each entry takes itself out of the queue, and starts its attempt if that is still wanted. */
  readonly queue = new Queue<() => void>();
  adaptive: AdaptiveLimit | undefined = undefined;
  private draining = false;

  constructor(
    private readonly owner: Slots,
    private readonly key: string | undefined,
  ) {
    this.adapt();
  }

  get limit(): number {
    return this.adaptive?.value ?? this.owner.settings.maxConcurrent;
  }

  /** Takes up the bulkhead's settings. What an adaptive limit has learned stays. */
  adapt(): void {
    const { adaptive, maxConcurrent: max } = this.owner.settings;
    if (!adaptive) this.adaptive = undefined;
    else if (this.adaptive) this.adaptive.setRange({ ...adaptive, max });
    else this.adaptive = new AdaptiveLimit({ ...adaptive, max });
  }

  get busy(): boolean {
    return this.running > 0 || this.queue.size > 0;
  }

  /** Whether a newcomer can run now, after `ahead` others, without passing anyone. */
  hasRoom(ahead: number): boolean {
    return this.running + ahead < this.limit && this.queue.size === 0;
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
    while (this.queue.first && this.running < this.limit) this.queue.first.item();
    this.draining = false;
    this.forgetIfIdle();
  }

  /** One that has learned its limit stays until its key is needed for another. */
  forgetIfIdle(): void {
    if (this.key !== undefined && !this.busy && !this.adaptive)
      this.owner.compartments.forget(this.key, this);
  }
}

/** The compartments of one bulkhead: one, or one for each key that is in use. */
export class Slots implements State<BulkheadSettings> {
  static readonly policy = 'bulkhead';
  rejections = 0;
  isOff = false;
  readonly compartments: Keyed<Compartment> = new Keyed((key) => new Compartment(this, key));

  constructor(
    readonly name: string,
    public settings: BulkheadSettings,
  ) {}

  /** Summed over the keys in use. */
  get usage(): { running: number; queued: number; capacity: number } {
    const all = this.compartments.all();
    const inUse = all.filter(({ busy }) => busy);
    if (this.isOff && inUse.length === 0) return { running: 0, queued: 0, capacity: 0 };
    return {
      running: all.reduce((sum, { running }) => sum + running, 0),
      queued: all.reduce((sum, { queue }) => sum + queue.size, 0),
      capacity: this.settings.adaptive
        ? inUse.reduce((sum, { limit }) => sum + limit, 0) || (this.adaptiveLimit as number)
        : this.settings.maxConcurrent * Math.max(all.length, 1),
    };
  }

  /** The lowest of its keys' limits. Undefined for a fixed limit. */
  get adaptiveLimit(): number | undefined {
    const { adaptive, maxConcurrent } = this.settings;
    if (!adaptive) return undefined;
    const all = this.compartments.all();
    const first = Math.max(Math.min(adaptive.initial, maxConcurrent), adaptive.min);
    return all.length > 0 ? all.reduce((least, { limit }) => Math.min(least, limit), Infinity) : first;
  }

  update(settings: BulkheadSettings): void {
    const before = this.settings;
    const adapts = !isDeepStrictEqual(settings.adaptive, before.adaptive);
    const grew = adapts || settings.maxConcurrent > before.maxConcurrent;
    this.settings = settings;
    if (adapts || settings.maxConcurrent !== before.maxConcurrent)
      for (const compartment of this.compartments.all()) compartment.adapt();
    // Not at once: the rest of the new configuration is still being put in place.
    if (grew)
      void Promise.resolve().then(() =>
        this.compartments.all().forEach((compartment) => compartment.drain()),
      );
  }
}

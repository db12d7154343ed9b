import { Keyed, type Cell } from '../../state/keyed.js';
import { Queue, type Place } from '../../state/queue.js';
import type { State, StateHost } from '../../state/states.js';
import { after, now } from '../../time/clock.js';
import type { RateLimitSettings } from './options.js';

type Rate = Pick<RateLimitSettings, 'limit' | 'per'>;

/** Three thirds of a token are one, whatever floating point says. */
const EPSILON = 1e-9;

/** The tokens and the queue of one key. */
export class Bucket implements Cell {
  /** For a shared limit: the questions to the store that are not answered yet. */
  asking = 0;
  /** For a shared limit: the store has no token before this moment, by its latest answer. */
  owedUntil = -Infinity;
  /** For a shared limit: the store's bucket is not full before this moment, by its latest answer. */
  storeFullAt = -Infinity;
  /** Each entry takes itself out of the queue, and takes a token if its call is still wanted. */
  private readonly queue = new Queue<(time: number) => void>();
  private tokens: number;
  private filledAt = now();
  private clearTimer: (() => void) | undefined = undefined;

  constructor(private readonly owner: Buckets) {
    this.tokens = owner.rate.limit;
  }

  get waiting(): number {
    return this.queue.size;
  }

  get busy(): boolean {
    return this.queue.size > 0;
  }

  isIdle(time: number): boolean {
    return (
      !this.busy &&
      this.asking === 0 &&
      time >= this.owedUntil &&
      time >= this.storeFullAt &&
      this.fill(time) >= this.owner.rate.limit - EPSILON
    );
  }

  /** The ms until the turn of a newcomer who comes after `ahead` others. */
  waitAt(time: number, ahead: number): number {
    const wait = this.timeUntil(this.queue.size + ahead + 1, time);
    // Waiters whose timer is late still go first.
    return this.busy ? Math.max(wait, 1) : wait;
  }

  take(): void {
    this.tokens--;
  }

  /** Leaves it no fuller than the store's bucket can be, so that an outage does not hand out a spent quota again. */
  standIn(time: number): void {
    const fullness = 1 - (this.storeFullAt - time) / this.owner.settings.per;
    this.tokens = Math.min(this.fill(time), fullness * this.owner.rate.limit);
  }

  join(onTurn: (time: number) => void): Place<(time: number) => void> {
    const place = this.queue.join(onTurn);
    if (!this.clearTimer) this.schedule();
    return place;
  }

  leave(place: Place<(time: number) => void>): void {
    this.queue.leave(place);
    if (!this.busy) this.schedule();
  }

  /** Brings the tokens up to `time`, and returns them. */
  fill(time: number): number {
    const { limit, per } = this.owner.rate;
    // Time leaps backwards when a test swaps its fake timers for real ones.
    if (time < this.filledAt - 1000) this.tokens = limit;
    this.tokens = Math.min(this.tokens + (Math.max(time - this.filledAt, 0) * limit) / per, limit);
    this.filledAt = time;
    return this.tokens;
  }

  /** Sets the one timer, for the first waiter's token. */
  schedule(): void {
    this.clearTimer?.();
    this.clearTimer = this.busy ? after(this.timeUntil(1, now()), () => this.drain()) : undefined;
  }

  private drain(): void {
    while (this.queue.first && this.timeUntil(1, now()) === 0) this.queue.first.item(now());
    this.schedule();
  }

  private timeUntil(tokens: number, time: number): number {
    const { limit, per } = this.owner.rate;
    const missing = tokens - this.fill(time);
    return missing > EPSILON ? Math.round(((missing * per) / limit) * 1e6) / 1e6 || EPSILON : 0;
  }
}

/** The buckets of one rate limit: one, or one for each key. */
export class Buckets implements State<RateLimitSettings> {
  static readonly policy = 'rateLimit';
  rejections = 0;
  /** For a shared limit: the attempts that were admitted or refused without the store. */
  decidedLocally = 0;
  /** For a shared limit: the attempts that hold a token from the store and wait for its turn. */
  reserved = 0;
  /** What the local buckets allow. */
  rate: Rate;
  readonly buckets: Keyed<Bucket> = new Keyed(() => new Bucket(this));

  constructor(
    readonly name: string,
    public settings: RateLimitSettings,
    private readonly host: StateHost,
  ) {
    this.rate = this.rateFor(settings);
  }

  get waiting(): number {
    return this.buckets.all().reduce((sum, { waiting }) => sum + waiting, this.reserved);
  }

  /** Undefined for a new key when all the others are busy. */
  bucket(key: string | undefined, time: number): Bucket | undefined {
    return this.buckets.get(key, this.settings.maxKeys, time);
  }

  update(settings: RateLimitSettings): void {
    const rate = this.rateFor(settings);
    const changed = rate.limit !== this.rate.limit || rate.per !== this.rate.per;
    const buckets = changed ? this.buckets.all() : [];
    // The time so far earns tokens at the old rate.
    for (const bucket of buckets) bucket.fill(now());
    this.settings = settings;
    this.rate = rate;
    for (const bucket of buckets) bucket.schedule();
  }

  private rateFor(settings: RateLimitSettings): Rate {
    const { sharing } = this.host;
    if (!settings.shared || !sharing) return settings;
    const limit = settings.limit * sharing.link.localShare;
    // A bucket must hold a whole token, so a smaller share is one token in a longer period.
    return limit >= 1 ? { limit, per: settings.per } : { limit: 1, per: settings.per / limit };
  }
}

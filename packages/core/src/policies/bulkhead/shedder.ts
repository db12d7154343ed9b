import { performance } from 'node:perf_hooks';
import { setImmediate, setTimeout } from 'node:timers';
import { Queue, type Place } from '../../state/queue.js';
import type { State } from '../../state/states.js';

export interface SheddingSettings {
  readonly maxDelay: number;
  readonly maxWait: number;
}

/** A request that waits. Exactly one of its two functions is called. */
export interface Applicant {
  /** Returns whether it takes a slot, which `release` then frees. */
  admit(): boolean;
  refuse(): void;
}

interface Waiter {
  readonly applicant: Applicant;
  readonly since: number;
}

const MAX_QUEUE = 10_000;
/** The ms with no request waiting after which requests pass freely again. */
const CALM_FOR = 1000;
/** Node accepts a connection in one turn of its loop and reads it in the next, so one quiet turn says nothing. */
const QUIET_TURNS = 2;
/** Requests are let in one after another for this many ms, before the sockets are read again. */
const SLICE = 2;
const [CUT, GROWTH] = [0.7, 1.25];
/** A turn of less than this share of `maxDelay` shows a loop with room, even if a background job never lets it idle. */
const BRISK = 0.1;
/** One request can compute while another waits. */
const LEAST_LIMIT = 2;

/**
 * Holds requests back while the event loop is behind.
 *
 * Reading and refusing a request is cheap and serving it is not, so the sockets are emptied before any request goes
 * on. That turns the kernel's backlog, which nobody can see or shorten, into a queue of our own. A limit on running
 * requests is for handlers that first wait and then compute: a long turn of the loop cuts it, and an idle or
 * brisk one raises it.
 */
export class Shedder implements State<SheddingSettings> {
  static readonly policy = 'shedding';
  rejections = 0;
  private running = 0;
  /** Undefined while requests pass freely. */
  private limit: number | undefined = undefined;
  private readonly queue = new Queue<Waiter>();
  private idleTime = -1;
  private busySince = 0;
  private emptyAt = 0;
  private isTurning = false;
  private wasFull = false;
  private quietTurns = 0;
  private turnedAt = 0;
  private admittedAt = 0;

  constructor(
    readonly name: string,
    private settings: SheddingSettings,
  ) {}

  get usage(): { running: number; queued: number; capacity: number | undefined } {
    const isCalm = this.queue.size === 0 && performance.now() - this.emptyAt > CALM_FOR;
    const capacity = isCalm || this.limit === undefined ? undefined : Math.floor(this.limit);
    return { running: this.running, queued: this.queue.size, capacity };
  }

  update(settings: SheddingSettings): void {
    this.settings = settings;
  }

  /** Whether a request that comes now can go on at once. If so, and it takes a slot, call `occupy`. */
  isOpen(): boolean {
    const time = performance.now();
    if (this.hasIdled()) this.busySince = time;
    if (this.queue.size > 0) return false;
    if (this.limit !== undefined && time - this.emptyAt < CALM_FOR) return false;
    const isBehind = time - this.busySince > this.settings.maxDelay;
    this.limit = isBehind ? Math.max(this.running, LEAST_LIMIT) : undefined;
    return !isBehind;
  }

  occupy(): void {
    this.running++;
  }

  release(): void {
    this.running--;
  }

  enqueue(applicant: Applicant): void {
    const since = performance.now();
    if (this.queue.size === 0) this.emptyAt = this.admittedAt = since;
    if (this.queue.size >= MAX_QUEUE) this.refuse(this.queue.first as Place<Waiter>);
    this.queue.join({ applicant, since });
    this.quietTurns = 0;
    if (this.isTurning) return;
    this.isTurning = true;
    this.turnedAt = since;
    setImmediate(this.turn);
  }

  /** Whether the loop has waited for something since this was last asked. */
  private hasIdled(): boolean {
    const before = this.idleTime;
    return (this.idleTime = performance.nodeTiming.idleTime) !== before;
  }

  private readonly turn = (): void => {
    const { queue, settings } = this;
    const time = performance.now();
    let limit = this.limit ?? LEAST_LIMIT;
    if (time - this.turnedAt > settings.maxDelay)
      limit = Math.max(Math.min(limit, this.running) * CUT, LEAST_LIMIT);
    else if (this.hasIdled() || (this.wasFull && time - this.turnedAt < settings.maxDelay * BRISK)) {
      this.busySince = time;
      limit = Math.max(limit, this.running + 1, this.running * GROWTH);
    }
    this.limit = limit;
    this.turnedAt = time;

    const hasRoom = this.running + 1 <= limit;
    this.wasFull = !hasRoom;
    // A flood that leaves no turn quiet must not keep every request out.
    if (hasRoom && (this.quietTurns++ >= QUIET_TURNS || time - this.admittedAt > settings.maxDelay)) {
      this.admitNext(time + SLICE);
      // Each has a callback of its own, so that the time which one takes is known before the next.
      for (let more = Math.min(queue.size, 64); more > 0; more--) setImmediate(this.admitNext, time + SLICE);
      this.quietTurns = 0;
    }
    while (queue.first && time - queue.first.item.since > settings.maxWait) this.refuse(queue.first);
    if (queue.size === 0) {
      this.isTurning = false;
      this.emptyAt = time;
    } else if (hasRoom) setImmediate(this.turn);
    else setTimeout(this.turn, 1);
  };

  private readonly admitNext = (until: number): void => {
    const { queue } = this;
    const time = performance.now();
    // Once a queue has stood, its oldest are about to be refused or given up on, and the newest are worth more.
    const place = time - this.emptyAt > this.settings.maxWait ? queue.last : queue.first;
    if (!place || time > until || this.running + 1 > (this.limit ?? LEAST_LIMIT)) return;
    queue.leave(place);
    this.admittedAt = time;
    if (place.item.applicant.admit()) this.running++;
  };

  private refuse(place: Place<Waiter>): void {
    this.queue.leave(place);
    this.rejections++;
    place.item.applicant.refuse();
  }
}

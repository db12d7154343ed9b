import { ENOUGH_SAMPLES, FEWEST_SAMPLES, HIT, SHORTEST_LATENCY, Window } from './adaptive-window.js';

/** The bounds of an adaptive limit. */
export interface Range {
  readonly min: number;
  readonly initial: number;
  readonly max: number;
}

// Latencies as multiples of the baseline. Below CALM nothing queues at the dependency. The limit aims at about
// twice what the dependency can do at once, which keeps it busy and costs its callers one more turn's wait.
const CALM = 1.4;
const AIM = 1.8;
const CONGESTED = 2.5;
const LEAST_AIM = 1.15;

/** While nothing is wrong, the limit is these multiples of the attempts that run, added, so that a burst fits. */
const [PEAK_HEADROOM, MEAN_HEADROOM] = [2, 3];
/** The ms over which the baseline follows a latency that has changed while the limit held nothing back. */
const BASELINE_MEMORY = 30_000;

/** A calm of fewer ms than this is only a lull in an overload. */
const LULL = 3000;

const FIRST_STEP = 1.25;
const LARGEST_STEP = 4;
/** A probe's cut. It is large, so that its effect on latency stands out from noise. */
const PROBE = 0.6;
/** A cut that leaves latency above this share of what it was has bought nothing. */
const UNMOVED = 0.8;
/** Windows at the limit after which the baseline is checked anew. */
const PROBE_EVERY = 50;
/** The same for a baseline that was read at the limit, and so may hold a queue. */
const PROBE_SOON = 8;
const HARDEST_BRAKE = 0.15;

const TOO_MANY_TIMEOUTS = 0.25;
const TIMEOUT_CUT = 0.75;
/** Where nearly all time out, nothing says how far the limit is off, and each lesson takes a whole timeout. */
const ALL_TIMEOUTS = 0.9;
const ALL_TIMEOUTS_CUT = 0.4;

/** The window before a cut. */
interface Probe {
  readonly limit: number;
  readonly latency: number;
  /** The cuts go on until latency stops falling, however near it comes to the baseline. */
  readonly isFull: boolean;
}

/**
 * Finds how many attempts a dependency can take at once.
 *
 * Latency alone cannot tell a queue from a dependency that has just become slower. So the limit falls for latency
 * only while it is holding calls back, and then as a probe: if fewer attempts make them faster, it was a queue, and
 * if not, that latency is the new baseline.
 */
export class AdaptiveLimit {
  private limit: number;
  /** The latency with no queue. Undefined before the first window. */
  private baseline: number | undefined = undefined;
  /** The next growth. It compounds while growing costs no latency. */
  private step = LARGEST_STEP;
  /** The logarithm of the last few latencies. */
  private recent: number | undefined = undefined;
  /** How long the attempt that last timed out had run. */
  private patience = Infinity;
  /** Whether the limit holds calls back. */
  private binds = false;
  /** What it was when it began to, until a whole window has been seen. */
  private brakingFrom: number | undefined = undefined;
  private congestedAt = -Infinity;
  private untilProbe = PROBE_SOON;
  private probe: Probe | undefined = undefined;
  private window: Window | undefined = undefined;
  /** Attempts that began before this moment ran under another limit. */
  private changedAt = -Infinity;

  constructor(private range: Range) {
    this.limit = this.clamp(range.initial);
  }

  get value(): number {
    return Math.round(this.limit);
  }

  setRange(range: Range): void {
    this.range = range;
    this.limit = this.clamp(this.limit);
  }

  /** An attempt asks for a slot while `running` have one. */
  arrive(running: number, time: number): void {
    const isHeldBack = running >= this.value;
    if (isHeldBack && !this.binds) {
      this.binds = true;
      this.brakingFrom = this.limit;
      this.move(this.limit, time);
    }
    const window = (this.window ??= new Window(time));
    window.arrivals++;
    window.found += running;
    if (isHeldBack) window.heldBack++;
    window.peak = Math.max(window.peak, Math.min(running + 1, this.value));
  }

  /** An attempt that got its slot at `startedAt` has succeeded, or timed out. */
  record(startedAt: number, time: number, timedOut: boolean): void {
    const latency = Math.max(time - startedAt, SHORTEST_LATENCY);
    if (latency >= (this.baseline ?? 0) * HIT) {
      const recent = this.recent ?? Math.log(latency);
      this.recent = recent + (Math.log(latency) - recent) / FEWEST_SAMPLES;
    }
    if (timedOut) this.patience = time - startedAt;
    if (this.brakingFrom !== undefined) this.brake(this.brakingFrom, Math.exp(this.recent as number), time);
    if (startedAt < this.changedAt) return;
    const window = (this.window ??= new Window(startedAt));
    window.add(latency);
    if (timedOut) window.timeouts++;
    if (window.timeouts > window.samples * TOO_MANY_TIMEOUTS) {
      if (window.samples >= Math.min(this.value, ENOUGH_SAMPLES / 2)) this.cutForTimeouts(window, time);
    } else if (window.isRipe(this.limit, time)) {
      this.window = new Window(time);
      this.brakingFrom = undefined;
      this.decide(window, time);
    } else if (this.limit < this.range.initial && window.isSparse(this.limit, time)) {
      // A whole window would take long to fill, and a dependency that is mostly idle needs no protection.
      this.probe = undefined;
      this.move(Math.min(this.limit * LARGEST_STEP, this.range.initial), time);
    }
  }

  /** How many times the baseline a latency may be: less than AIM where that would come near the timeout. */
  private get aim(): number {
    return Math.min(Math.max(this.patience / 2 / (this.baseline as number), LEAST_AIM), AIM);
  }

  /** The limit has just begun to bind. A whole window at this limit would leave the dependency a long backlog. */
  private brake(from: number, latency: number, time: number): void {
    const ratio = latency / (this.baseline ?? Infinity);
    const limit = from * Math.max(AIM / ratio, HARDEST_BRAKE);
    if (ratio >= CONGESTED && limit < this.limit * UNMOVED) this.move(limit, time);
  }

  private cutForTimeouts({ timeouts, samples, peak }: Window, time: number): void {
    const isHopeless = timeouts > samples * ALL_TIMEOUTS;
    this.probe = this.brakingFrom = undefined;
    this.step = isHopeless ? LARGEST_STEP : FIRST_STEP;
    // Whatever answers next shows the dependency as it is now.
    if (isHopeless) this.baseline = undefined;
    this.untilProbe = Math.min(this.untilProbe, PROBE_SOON);
    this.move((isHopeless ? ALL_TIMEOUTS_CUT : TIMEOUT_CUT) * Math.min(this.limit, peak || this.limit), time);
  }

  private decide(window: Window, time: number): void {
    const { latency } = window;
    const baseline = (this.baseline ??= latency);
    const ratio = latency / baseline;
    if (this.probe) return this.goOnProbing(this.probe, latency, time);
    // Down faster than up: a lower latency is proof, and a higher one may be a queue.
    if (ratio < 1) this.baseline = baseline + (latency - baseline) * (ratio < UNMOVED ** 2 ? 1 : 0.1);
    this.binds = window.heldBack > 0;
    if (ratio >= CALM && this.binds) this.congestedAt = time;
    if (!this.binds) this.keepHeadroom(window, ratio, time);
    else if (ratio < (1 + this.aim) / 2) this.grow(window, time);
    else {
      this.step = FIRST_STEP;
      const isDue = --this.untilProbe <= 0;
      if (ratio < this.aim * (CONGESTED / AIM) && !isDue) return;
      if (isDue) this.untilProbe = PROBE_EVERY;
      this.probe = { limit: this.limit, latency, isFull: isDue };
      this.move(this.limit * PROBE, time);
    }
  }

  private keepHeadroom({ peak, arrivals, latency, startedAt }: Window, ratio: number, time: number): void {
    const elapsed = time - startedAt;
    const memory = Math.min(elapsed / BASELINE_MEMORY, 1);
    // A baseline this far off was read from hits alone.
    if (ratio > 1) this.baseline = (this.baseline as number) * ratio ** (ratio > HIT ** -2 ? 1 : memory);
    if (ratio >= CALM || time - this.congestedAt < LULL) return;
    this.step = LARGEST_STEP;
    this.untilProbe = PROBE_EVERY;
    const wanted = PEAK_HEADROOM * peak + (MEAN_HEADROOM * arrivals * latency) / elapsed;
    // It sinks slowly after traffic has fallen, and not below where it began.
    this.limit = this.clamp(
      Math.max(wanted, this.limit * (1 - memory), Math.min(this.limit, this.range.initial)),
    );
  }

  private grow({ arrivals, latency, startedAt }: Window, time: number): void {
    const { limit } = this;
    const demand = (arrivals * latency) / (time - startedAt);
    // Were all that it adds to queue, they must still not time out.
    const safe = (limit * UNMOVED * this.patience) / latency;
    this.move(Math.max(Math.min(limit * this.step, 2 * demand, safe), limit * LEAST_AIM, limit + 1), time);
    this.step = Math.min(this.step ** 2, LARGEST_STEP);
  }

  private goOnProbing(before: Probe, latency: number, time: number): void {
    const baseline = this.baseline as number;
    this.probe = undefined;
    if (!before.isFull && latency < baseline * this.aim * (CONGESTED / AIM)) return;
    if (latency < before.latency * UNMOVED && this.value > this.range.min) {
      this.probe = { limit: this.limit, latency, isFull: before.isFull };
      return this.move(this.limit * PROBE, time);
    }
    // The bottom. Noise may have made it look so, and then the baseline would hold a queue.
    if (latency > baseline * CALM) this.untilProbe = Math.min(this.untilProbe, PROBE_SOON);
    this.baseline = Math.min(latency, before.latency);
    // By Little's law, this many of the attempts in the window before were at work, and the rest queued.
    this.move(((before.limit * this.baseline) / before.latency) * this.aim, time);
  }

  /** Begins a window, which takes only attempts that begin from now on. */
  private move(limit: number, time: number): void {
    this.limit = this.clamp(limit);
    this.changedAt = time;
    this.window = new Window(time);
  }

  private clamp(limit: number): number {
    return Math.min(Math.max(limit, this.range.min), this.range.max);
  }
}

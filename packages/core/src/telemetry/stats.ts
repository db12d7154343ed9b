import { Abandonments, Callers } from './sightings.js';
import { Sketch } from './sketch.js';

/** How a call ended. */
export type Outcome = 'success' | 'error' | 'timeout' | 'cancelled' | 'rejected' | 'fallback';

/** Upper bounds in seconds, from a cache hit to the default limit and beyond. */
export const DEFAULT_BUCKETS: readonly number[] = [
  0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60,
];

/** A histogram of durations, as plain numbers. */
export class Durations {
  /** One count for each bound and one for the rest. They are not cumulative. */
  readonly counts: number[];
  sumSeconds = 0;

  constructor(readonly bounds: readonly number[]) {
    this.counts = [...bounds.map(() => 0), 0];
  }

  observe(ms: number): void {
    const { bounds } = this;
    // Negative when a test swaps the clock in the middle of a call.
    const seconds = ms > 0 ? ms / 1000 : 0;
    let bucket = 0;
    while (bucket < bounds.length && seconds > bounds[bucket]) bucket++;
    this.counts[bucket]++;
    this.sumSeconds += seconds;
  }
}

/** Outcomes and durations. A call only adds to plain fields; labels are made when someone scrapes. */
export class Tally {
  readonly outcomes: Record<Outcome, number> = {
    success: 0,
    error: 0,
    timeout: 0,
    cancelled: 0,
    rejected: 0,
    fallback: 0,
  };
  readonly durations: Durations;
  /** Those of its errors that blame the caller, such as a 404, and so say nothing against the service. */
  clientErrors = 0;

  constructor(buckets: readonly number[]) {
    this.durations = new Durations(buckets);
  }

  get hasEnded(): boolean {
    return this.durations.counts.some((count) => count > 0);
  }

  record(outcome: Outcome, ms: number): void {
    // The named property spares the common case a lookup by a key that varies.
    if (outcome === 'success') this.outcomes.success++;
    else this.outcomes[outcome]++;
    this.durations.observe(ms);
  }
}

/** The counts of one `Class.method`. */
export class OperationStats extends Tally {
  inFlight = 0;
  abandoned = 0;
  attempts = 0;
  attemptsNearLimit = 0;
  callerTimeouts = 0;
  /** A plain helper under a class's decorator. */
  isHelper = false;
  /** It has aspects, and no policy. */
  isBare = false;
  /** Of attempts that succeeded or timed out. */
  readonly attemptDurations = new Sketch();
  readonly callers = new Callers();
  readonly abandonments = new Abandonments();
  private readonly byPolicy = new Map<object, object>();

  constructor(
    readonly className: string,
    readonly methodName: string,
    buckets: readonly number[],
  ) {
    super(buckets);
  }

  /** The others have no series. */
  get isMeasured(): boolean {
    return !this.isHelper && !this.isBare;
  }

  get hasBeenCalled(): boolean {
    return this.inFlight > 0 || this.hasEnded;
  }

  /** Undefined for a method that has never had the policy. */
  find<T extends object>(type: new () => T): T | undefined {
    return this.byPolicy.get(type) as T | undefined;
  }

  /** The counts that a policy keeps for this method, made on first use. */
  of<T extends object>(type: new () => T): T {
    let counts = this.byPolicy.get(type) as T | undefined;
    if (!counts) this.byPolicy.set(type, (counts = new type()));
    return counts;
  }
}

/** The counts of one route, message pattern or job. */
export class RequestStats extends Tally {
  /** Successes in which a fallback or a stale result answered a call. */
  degraded = 0;
  /** Cancellations by a caller that had got no part of an answer. */
  unanswered = 0;
  /** A request has begun. */
  isInUse = false;

  constructor(
    readonly transport: string,
    readonly method: string,
    readonly route: string,
    buckets: readonly number[],
  ) {
    super(buckets);
  }
}

import { RetryCounts, TimeoutCounts, type OperationStats, type RequestStats } from '../../core/src/index.js';

const FIELDS = [
  'ended',
  'failed',
  'degraded',
  'unanswered',
  'attempts',
  'timeouts',
  'callerTimeouts',
  'retries',
  'totalSeconds',
] as const;

/** What happened to the requests of a route, or to the calls of a method. */
export class Counts {
  ended = 0;
  /** Errors, timeouts and refusals, but no healthy answer such as a 404. */
  failed = 0;
  /** Answered by a fallback or a stale result. */
  degraded = 0;
  /** Requests whose caller left before any answer. */
  unanswered = 0;
  attempts = 0;
  timeouts = 0;
  callerTimeouts = 0;
  retries = 0;
  totalSeconds = 0;
  /** How many attempts took up to so many ms. */
  attemptDurations: Map<number, number> | undefined = undefined;

  get isEmpty(): boolean {
    return FIELDS.every((field) => this[field] === 0) && !this.attemptDurations?.size;
  }

  /** For ranking. Mishaps are weighted by their share, so a dead method outranks a busy one that rarely fails. */
  get trouble(): number {
    const mishaps = this.failed + this.degraded + this.unanswered + this.timeouts + this.callerTimeouts;
    return mishaps ** 2 / Math.max(this.ended, this.attempts, 1);
  }

  add(other: Counts): void {
    for (const field of FIELDS) this[field] += other[field];
    for (const [ms, count] of other.attemptDurations ?? []) {
      this.attemptDurations ??= new Map();
      this.attemptDurations.set(ms, (this.attemptDurations.get(ms) ?? 0) + count);
    }
  }

  since(earlier: Counts | undefined): Counts {
    const change = new Counts();
    for (const field of FIELDS) change[field] = this[field] - (earlier?.[field] ?? 0);
    return change;
  }
}

function outcomeCounts({ outcomes, durations, clientErrors }: OperationStats | RequestStats): Counts {
  const { success, error, timeout, cancelled, rejected, fallback } = outcomes;
  const counts = new Counts();
  counts.ended = success + error + timeout + cancelled + rejected + fallback;
  counts.failed = error + timeout + rejected - clientErrors;
  counts.totalSeconds = durations.sumSeconds;
  return counts;
}

/** Since the boot. */
export function routeCounts(stats: RequestStats): Counts {
  const counts = outcomeCounts(stats);
  counts.degraded = stats.degraded;
  counts.unanswered = stats.unanswered;
  return counts;
}

/** Since the boot. */
export function methodCounts(stats: OperationStats): Counts {
  const counts = outcomeCounts(stats);
  counts.degraded = stats.outcomes.fallback;
  counts.attempts = stats.attempts;
  counts.callerTimeouts = stats.callerTimeouts;
  counts.timeouts = stats.find(TimeoutCounts)?.timeouts ?? 0;
  counts.retries = stats.find(RetryCounts)?.retries ?? 0;
  return counts;
}

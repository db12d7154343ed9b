import { now, Shedder, type OperationStats, type Runtime } from '../../core/src/index.js';
import { methodCounts, routeCounts, type Counts } from './counts.js';
import { Period } from './period.js';

const SHORTEST_MS = 10_000;
/** With few requests the window reaches further back, or an outage would vanish between two of them. */
const LONGEST_MS = 60_000;
const ENOUGH_REQUESTS = 20;
/** A shorter step is joined to the next, so that more viewers do not mean more steps. */
const SHORTEST_STEP_MS = 900;

/** Works out what has happened lately from readings of the runtime's counters. Calls do nothing for it. */
export class Recent {
  /** Newest first. */
  private readonly steps: Period[] = [];
  private readonly totals = new Map<object, Counts>();
  private readonly followers = new Map<OperationStats, () => Map<number, number>>();
  private shed = 0;
  private readAt = now();

  constructor(private readonly runtime: Runtime) {}

  /** Takes a reading, and returns the window that ends with it. */
  read(): Period {
    const { steps } = this;
    const latest = this.step();
    if (steps.length > 0 && steps[0].ms < SHORTEST_STEP_MS) steps[0].add(latest);
    else steps.unshift(latest);

    const window = new Period();
    let [used, requests] = [0, 0];
    for (const step of steps) {
      if (window.ms >= (requests >= ENOUGH_REQUESTS ? SHORTEST_MS : LONGEST_MS)) break;
      window.add(step);
      requests += step.requests.ended;
      used++;
    }
    steps.length = used;
    return window;
  }

  private step(): Period {
    const { requests, stats: methods, states } = this.runtime;
    const step = new Period();
    const time = now();
    const shed = states.all(Shedder).reduce((sum, { rejections }) => sum + rejections, 0);
    step.ms = Math.max(time - this.readAt, 0);
    step.shed = Math.max(shed - this.shed, 0);
    [this.readAt, this.shed] = [time, shed];

    for (const stats of requests.values()) {
      const change = this.change(stats, routeCounts(stats));
      if (!change.isEmpty) step.routes.set(stats, change);
    }
    for (const stats of methods.values()) {
      if (!stats.isMeasured) continue;
      const change = this.change(stats, methodCounts(stats));
      if (stats.attemptDurations.seen > 0) change.attemptDurations = this.newAttempts(stats);
      if (!change.isEmpty) step.methods.set(stats, change);
    }
    return step;
  }

  private change(stats: object, total: Counts): Counts {
    const change = total.since(this.totals.get(stats));
    this.totals.set(stats, total);
    return change;
  }

  private newAttempts(stats: OperationStats): Map<number, number> {
    let follower = this.followers.get(stats);
    if (!follower) this.followers.set(stats, (follower = stats.attemptDurations.follow()));
    return follower();
  }
}

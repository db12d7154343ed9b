import type { Sketch } from '../../telemetry/sketch.js';
import { RecentCount } from '../../time/recent-count.js';
import type { HedgeSettings } from './options.js';

const LEAST_SAMPLES = 100;
/** The delay is worked out anew after this many attempts. */
const REFRESH = 20;
/** More is a stall of the process, and not its timers' habit. */
const MAX_LATENESS = 3;
const BUDGET_WINDOW = 10_000;
const BUDGET_FLOOR = 10;

/** Why a hedge that was due did not start. */
export type HedgeSkipReason = 'budget' | 'no_room' | 'nested' | 'not_repeatable';

/** What one method's hedging has seen and done. */
export class HedgeHistory {
  hedges = 0;
  wins = 0;
  readonly skips: Record<HedgeSkipReason, number> = { budget: 0, no_room: 0, nested: 0, not_repeatable: 0 };
  /** The ms in force at the last call. Undefined while there are too few attempts to tell. */
  delay: number | undefined = undefined;
  private readonly recentCalls = new RecentCount(BUDGET_WINDOW);
  private readonly recentHedges = new RecentCount(BUDGET_WINDOW);
  /** The ms by which timers have lately been late. At a delay of 10 ms that would skip a third of the hedges. */
  private lateness = 0;
  private reading = { at: -Infinity, percentile: 0, ms: 0 };

  /** Counts a call, and gives its delay. */
  admit({ delay, percentile, minDelay }: HedgeSettings, durations: Sketch, time: number): number | undefined {
    const { seen } = durations;
    this.recentCalls.add(time);
    if (delay !== undefined || durations.recent < LEAST_SAMPLES) return (this.delay = delay);
    if (seen >= this.reading.at + REFRESH || percentile !== this.reading.percentile)
      this.reading = { at: seen, percentile, ms: durations.recentQuantile(percentile) };
    return (this.delay = Math.max(this.reading.ms - Math.min(this.lateness, this.reading.ms / 4), minDelay));
  }

  noteLateness(ms: number): void {
    this.lateness += (Math.min(ms, MAX_LATENESS) - this.lateness) / REFRESH;
  }

  /** Takes one hedge from the budget, if there is one. */
  spend(budget: number, time: number): boolean {
    if (this.recentHedges.at(time) + 1 > budget * this.recentCalls.at(time) + BUDGET_FLOOR + 1e-9)
      return false;
    this.recentHedges.add(time);
    this.hedges++;
    return true;
  }
}

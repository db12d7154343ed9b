import { RecentCount } from '../../time/recent-count.js';
import type { BreakerSettings, WindowSettings } from './options.js';

/** The recent attempts of a closed circuit. The counts are as of the last `record`. */
export interface Window {
  readonly calls: number;
  readonly failures: number;
  readonly slow: number;
  record(failed: boolean, slow: boolean, time: number): void;
}

const FAILED = 1;
const SLOW = 2;

class CountWindow implements Window {
  calls = 0;
  failures = 0;
  slow = 0;
  /** A ring, which grows to its size as attempts come. */
  private readonly results: number[] = [];
  private oldest = 0;

  constructor(private readonly size: number) {}

  record(failed: boolean, slow: boolean): void {
    const result = (failed ? FAILED : 0) | (slow ? SLOW : 0);
    if (this.calls < this.size) this.calls = this.results.push(result);
    else {
      this.count(this.results[this.oldest], -1);
      this.results[this.oldest] = result;
      this.oldest = (this.oldest + 1) % this.size;
    }
    this.count(result, 1);
  }

  private count(result: number, step: number): void {
    if (result & FAILED) this.failures += step;
    if (result & SLOW) this.slow += step;
  }
}

class TimeWindow implements Window {
  calls = 0;
  failures = 0;
  slow = 0;
  private readonly recent: Record<'calls' | 'failures' | 'slow', RecentCount>;

  constructor(duration: number) {
    this.recent = {
      calls: new RecentCount(duration),
      failures: new RecentCount(duration),
      slow: new RecentCount(duration),
    };
  }

  record(failed: boolean, slow: boolean, time: number): void {
    const { recent } = this;
    recent.calls.add(time);
    if (failed) recent.failures.add(time);
    if (slow) recent.slow.add(time);
    this.calls = recent.calls.at(time);
    this.failures = recent.failures.at(time);
    this.slow = recent.slow.at(time);
  }
}

export function createWindow(settings: WindowSettings): Window {
  return 'calls' in settings ? new CountWindow(settings.calls) : new TimeWindow(settings.duration);
}

/** The trip rule. */
export function shouldOpen({ calls, failures, slow }: Window, settings: BreakerSettings): boolean {
  return (
    calls >= settings.minimumCalls &&
    ((failures > 0 && failures / calls >= settings.failureRate) ||
      (slow > 0 && slow / calls >= settings.slowCallRate))
  );
}

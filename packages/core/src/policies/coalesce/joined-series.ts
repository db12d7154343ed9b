import type { Call } from '../../pipeline/call.js';

const MAX_REMEMBERED = 1000;

/**
 * A run makes its idempotency keys for the caller that began it. If a caller that only joined it retries, the next run
 * must make the same keys. This remembers the latest such callers.
 */
export class JoinedSeries {
  private readonly series = new Map<string, number>();

  note({ parent }: Call, key: string, ofTheRun: number): void {
    if (!parent?.series || ofTheRun === 0) return;
    const { series } = this;
    if (series.size >= MAX_REMEMBERED) series.delete(series.keys().next().value as string);
    series.set(`${parent.series} ${key}`, ofTheRun);
  }

  /** The series of a run that `call` begins. */
  forRunOf(call: Call, key: string): number {
    return (call.series !== 0 && this.series.get(`${call.series} ${key}`)) || call.series;
  }
}

import { CancelledError, detach } from '../../core/src/index.js';
import type { Report } from './report.js';

/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** Repeats a check in the background, and keeps its last report. */
export class Probe {
  last: Report = { status: 'down', message: 'Not checked yet' };
  private readonly stopped = new AbortController();
  private started = false;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly check: (signal: AbortSignal) => Promise<Report>,
    private readonly interval: number,
  ) {}

  /** Does nothing a second time, or after `stop`. */
  start(): void {
    if (this.started) return;
    this.started = true;
    void detach(() => this.run());
  }

  /** Also cancels a run in flight, so that a shutdown does not wait for it. */
  stop(): void {
    this.started = true;
    clearTimeout(this.timer);
    this.stopped.abort(new CancelledError('The application is closing'));
  }

  private async run(): Promise<void> {
    const { signal } = this.stopped;
    const report = await this.check(signal);
    if (signal.aborted) return;
    this.last = report;
    this.timer = setTimeout(() => void this.run(), Math.min(this.interval, LONGEST_TIMER)).unref();
  }
}

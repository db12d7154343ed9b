import { after, CancelledError, now, quote, TimeoutError } from '../../core/src/index.js';
import type { TaskRecord } from './format.js';
import type { Ledger, Result } from './ledger.js';

/** Covers the notices that get lost with no reconnect to show for it. */
const READ_EVERY = 5000;

/** Why work on a task that is no longer running has to stop. */
export function endingError(kind: string, record: TaskRecord | undefined): Error {
  const task = `The task of kind ${quote(kind)}`;
  if (record?.state === 'timed-out') return new TimeoutError(task, record.timeout);
  return new CancelledError(record ? `${task} is ${record.state}` : `${task} is gone from the store`);
}

/** Follows a running task, and aborts when it times out or is cancelled. A notice only prompts a read. */
export class TaskWatch {
  private readonly controller = new AbortController();
  readonly signal: AbortSignal = this.controller.signal;
  private readonly unwatch: () => void;
  private clearTimer: (() => void) | undefined;
  /** On the clock of `now()`, and never before the real one. */
  deadline = Infinity;
  private timeout = 0;
  private reading = false;
  private stale = false;
  private stopped = false;

  constructor(
    private readonly ledger: Ledger,
    private readonly kind: string,
    private readonly id: string,
    started: Result,
  ) {
    this.unwatch = ledger.session.watch(kind, id, () => void this.refresh());
    this.follow(started);
  }

  stop(): void {
    if (this.stopped) return;
    this.stopped = true;
    this.clearTimer?.();
    this.unwatch();
  }

  private async refresh(): Promise<void> {
    this.stale = true;
    if (this.reading) return;
    this.reading = true;
    while (this.stale && !this.stopped) {
      this.stale = false;
      try {
        this.follow(await this.ledger.read(this.kind, this.id));
      } catch (error) {
        this.ledger.report(error);
        // With no word of an extension, the last known deadline holds.
        if (now() < this.deadline) this.arm();
        else this.abort(new TimeoutError(`The task of kind ${quote(this.kind)}`, this.timeout));
      }
    }
    this.reading = false;
  }

  private follow({ record, time }: Result): void {
    if (record?.state === 'completed') this.stop();
    else if (record?.state !== 'running') this.abort(endingError(this.kind, record));
    else {
      this.deadline = now() + record.deadline - time;
      this.timeout = record.timeout;
      this.arm();
    }
  }

  private arm(): void {
    this.clearTimer?.();
    if (!this.stopped)
      this.clearTimer = after(Math.min(this.deadline - now(), READ_EVERY), () => void this.refresh());
  }

  private abort(reason: Error): void {
    this.stop();
    this.controller.abort(reason);
  }
}

import { detach, now } from '../../core/src/index.js';
import { Compensation, type CompensationContext, type Next } from './compensation.js';
import type { StoreExtras } from './extras.js';
import { decodeAlarm, type Alarm } from './format.js';
import { pause } from './pause.js';

const WAIT_AFTER_ERROR = 2000;
/** The ms between sweeps: of one kind at least, and among all kinds of an instance. */
const SWEEP_EVERY = 500;
const SWEEP_PACE = 100;

/** Finds one kind's tasks that are due, by their alarms and by sweeping, and runs at most `concurrency` at once. */
export class Compensator {
  private readonly running = new Set<Promise<Next>>();
  /** Runs that have timed out and go on. Each place adds one per timeout at most, which lasts ten timeouts at most. */
  private readonly overruns = new Set<Promise<void>>();
  private readonly concurrency: number;
  /** Alarms that wait for a place. At most `concurrency`. */
  private waiting = 0;
  private placeFreed: Promise<void> | undefined;
  private wake: (() => void) | undefined;

  constructor(private readonly context: CompensationContext) {
    this.concurrency = context.ledger.settings.compensation.concurrency;
  }

  /** Goes on until the application begins to close. `kinds` is the number that the instance handles. */
  start(kinds: number): void {
    const { ledger, runtime, kind } = this.context;
    ledger.session.consume(kind, this.concurrency, (message) => this.deliver(message), runtime.closingSignal);
    const { takeOverdue } = ledger.extras;
    if (takeOverdue) void detach(() => this.sweep(takeOverdue, Math.max(SWEEP_EVERY, SWEEP_PACE * kinds)));
  }

  async finished(): Promise<void> {
    while (this.running.size > 0) await this.nextPlace();
    await Promise.all(this.overruns);
  }

  private get free(): number {
    return this.concurrency - this.running.size;
  }

  private async deliver(message: string): Promise<Next> {
    const { ledger, kind } = this.context;
    let alarm: Alarm;
    try {
      alarm = decodeAlarm(kind, message);
    } catch (error) {
      return this.afterError(ledger.failure(error));
    }
    if (this.free <= 0 && this.waiting >= this.concurrency) return this.afterPause();
    this.waiting++;
    while (this.free <= 0) await this.nextPlace();
    this.waiting--;
    return this.compensate(alarm.id, alarm);
  }

  private async sweep(take: NonNullable<StoreExtras['takeOverdue']>, every: number): Promise<void> {
    const { ledger, runtime, kind } = this.context;
    while (!runtime.closing) {
      // Varied, or an instance that has to put a task off could be the first to sweep it up again each time.
      let wait = every * (0.75 + Math.random() / 2);
      try {
        while (this.free <= 0) await this.nextPlace();
        const { ids, more } = await take(kind, this.free);
        for (const id of ids) {
          while (this.free <= 0) await this.nextPlace();
          void this.compensate(id, undefined);
        }
        if (more) continue;
      } catch (error) {
        if (!runtime.closing) ledger.report(ledger.failure(error));
        wait = Math.max(every, WAIT_AFTER_ERROR / 2);
      }
      await pause(wait, runtime.closingSignal);
    }
  }

  /** Never rejects. */
  private compensate(id: string, alarm: Alarm | undefined): Promise<Next> {
    const compensation = new Compensation(this.context, id, alarm, (rest) => this.keep(rest));
    const run = detach(() => compensation.attempt())
      .catch((error: unknown) => this.afterError(error))
      .finally(() => {
        this.running.delete(run);
        this.placeFreed = undefined;
        this.wake?.();
      });
    this.running.add(run);
    return run;
  }

  /** If the result cannot be stored, the lease ends and the task's alarm has it run again. */
  private keep(rest: Promise<void>): void {
    const overrun = rest.catch(this.context.ledger.report).finally(() => this.overruns.delete(overrun));
    this.overruns.add(overrun);
  }

  private nextPlace(): Promise<void> {
    return (this.placeFreed ??= new Promise((resolve) => (this.wake = resolve)));
  }

  /** The alarm is kept, for a store that is back or a release that can read it. */
  private afterError(error: unknown): Promise<number> {
    this.context.ledger.report(error);
    return this.afterPause();
  }

  /** Never by this instance's own clock, which may be hours ahead. If the store's is unknown, at once. */
  private async afterPause(): Promise<number> {
    const { ledger, kind, known } = this.context;
    // No task has the empty id.
    if (known.clockOffset === undefined) await ledger.read(kind, '').catch(ledger.report);
    const { clockOffset } = known;
    return clockOffset === undefined ? 0 : Math.ceil(now() + clockOffset) + WAIT_AFTER_ERROR;
  }
}

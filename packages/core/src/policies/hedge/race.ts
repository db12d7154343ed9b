import { CancelledError, withoutStack } from '../../errors/errors.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import { hasStreamArgument } from '../../pipeline/spent-arguments.js';
import type { Listener, Stage } from '../../pipeline/stage.js';
import { noteAbort } from '../../scope/bystanders.js';
import type { Alarm } from '../../time/alarm-heap.js';
import { clearAlarm } from '../../time/clock.js';
import type { HedgeHistory, HedgeSkipReason } from './history.js';
import { isHedgedFurtherOut, noteRacer } from './nesting.js';
import type { HedgeSettings } from './options.js';

/** An attempt is slow, and another starts beside it. */
export interface HedgeEvent {
  readonly type: 'hedge';
  readonly operation: string;
  /** The attempt that is slow. A hedge has the same number, and is no retry. */
  readonly attempt: number;
  readonly delayMs: number;
}

export interface Track {
  readonly settings: HedgeSettings;
  readonly history: HedgeHistory;
  readonly inner: Stage;
}

/** A first attempt and its hedges. The first success is the verdict, or else the first attempt's failure. */
export class Race implements Listener, Alarm {
  ticket: Alarm['ticket'] = undefined;
  private delay = 0;
  private hedges: Attempt[] | undefined = undefined;
  private unfinished = 1;
  private firstFailure: { readonly error: unknown } | undefined = undefined;
  private isWon = false;
  /** A hedge that was due has been left to a call further out. */
  private isLeftToOuter = false;

  constructor(
    private readonly track: Track,
    private readonly call: Call,
    private readonly first: Attempt,
    private readonly outer: Listener,
    private readonly startedAt: number,
  ) {}

  hedgeAfter(delay: number): void {
    this.delay = delay;
    noteRacer(this.first, this);
    this.call.clock.set(this, this.startedAt, delay);
  }

  ring(): void {
    this.call.inContext(() => this.hedge());
  }

  succeed(call: Call, winner: Attempt, value: unknown, time: number): void {
    const { first, hedges, track } = this;
    this.isWon = true;
    clearAlarm(this);
    if (winner !== first) {
      track.history.wins++;
      // It would have taken at least this long. Leaving it out would make the method look faster than it is.
      if (!this.firstFailure) call.pipeline.stats.attemptDurations.add(time - this.startedAt);
    }
    if (hedges) call.repeats.of(winner).hasRival = false;
    for (const loser of hedges ? [first, ...hedges] : []) {
      if (loser === winner || !loser.active) continue;
      const reason = withoutStack(() => new CancelledError('Another attempt has answered first'));
      noteAbort(reason, loser);
      loser.stop(reason);
    }
    call.latest = winner;
    this.outer.succeed(call, winner, value, time);
  }

  fail(call: Call, attempt: Attempt, error: unknown): void {
    if (this.isWon) return;
    if (attempt === this.first) {
      this.firstFailure = { error };
      clearAlarm(this);
    }
    if (--this.unfinished > 0) return this.markRivals();
    if (call.cancelled) this.outer.fail(call, attempt, error);
    else this.outer.fail(call, this.first, this.firstFailure?.error);
  }

  private hedge(): void {
    const { call, first, track, delay } = this;
    const time = call.clock.now();
    if (!this.hedges && !this.isLeftToOuter) track.history.noteLateness(time - this.startedAt - delay);
    if (first.isAbortedAt(time) || !call.givesPromise || !call.mayWait) return;
    if (this.leaveToOuter(time)) return;
    const obstacle =
      this.obstacleAt(time) ?? (track.history.spend(track.settings.budget, time) ? undefined : 'budget');
    if (obstacle) return void track.history.skips[obstacle]++;
    const attempt = call.open();
    attempt.isSpare = true;
    noteRacer(attempt, this);
    this.unfinished++;
    if ((this.hedges ??= []).push(attempt) < track.settings.maxHedges) call.clock.set(this, time, delay);
    this.markRivals();
    const event: HedgeEvent = {
      type: 'hedge',
      operation: call.operation,
      attempt: first.number,
      delayMs: delay,
    };
    call.emit(event);
    track.inner.run(call, attempt, this, time);
  }

  /** Returns whether a hedged call further out does the hedging in this one's place. */
  private leaveToOuter(time: number): boolean {
    const { call, track } = this;
    const isNested = isHedgedFurtherOut(call.parent);
    if (!isNested) return false;
    if (!this.isLeftToOuter) track.history.skips.nested++;
    this.isLeftToOuter = true;
    // Each wait doubles the attempt's age, so a run that hangs is looked at only a few times.
    if (isNested === 'for now') call.clock.set(this, time, Math.max(time - this.startedAt, 1));
    return true;
  }

  /** Clean-up must not run beside another attempt, so only the last one that is left may have it. */
  private markRivals(): void {
    const { call, unfinished } = this;
    for (const attempt of [this.first, ...(this.hedges ?? [])])
      if (attempt.active) call.repeats.of(attempt).hasRival = unfinished > 1;
  }

  private obstacleAt(time: number): HedgeSkipReason | undefined {
    const { pipeline, args } = this.call;
    if (pipeline.subject.hasResponded?.(args) || hasStreamArgument(args)) return 'not_repeatable';
    const { isCleaningUp, hasUnknownCommit } = this.call.repeats;
    if (isCleaningUp || hasUnknownCommit) return 'not_repeatable';
    // All are asked first, so that one gate's token is not spent on an attempt that the next turns away.
    return pipeline.gates.every((gate) => gate.hasSpareRoom(this.call, time)) ? undefined : 'no_room';
  }
}

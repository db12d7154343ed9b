import { isAbortedTransaction } from '../../errors/classify.js';
import { triesBehind } from '../../errors/client-retries.js';
import { forbidsRetry, retryAfter } from '../../errors/server-hints.js';
import { selects, type ErrorTest } from '../../options/error-filter.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import { hasSpentArgument } from '../../pipeline/spent-arguments.js';
import { NO_VALUE, type Listener, type Stage } from '../../pipeline/stage.js';
import { Wait } from '../../pipeline/wait.js';
import { afterThisJob } from '../../scope/new-work.js';
import type { Policy } from '../policy.js';
import { backoff } from './backoff.js';
import { Budget } from './budget.js';
import {
  isExhaustedBeside,
  isExhaustedIn,
  marksExhaustion,
  noteRetried,
  relaysExhaustion,
} from './exhaustion.js';
import { completeRetry, parseRetry, type RetrySettings } from './options.js';
import {
  noStops,
  reports,
  RetryCounts,
  type RetryEvent,
  type RetryStopEvent,
  type RetryStopReason,
} from './reports.js';

class RetryStage implements Stage {
  readonly isRetryable: ErrorTest;
  private first: Retrier | undefined = undefined;

  constructor(
    readonly settings: RetrySettings,
    readonly budget: Budget | undefined,
    readonly counts: RetryCounts,
    readonly inner: Stage,
  ) {
    this.isRetryable = selects(settings.retryOn, settings.abortOn);
  }

  run(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    if (this.first?.outer !== outer) this.first = new Retrier(this, outer, undefined);
    this.budget?.countCall(time);
    this.inner.run(call, attempt, this.first, time);
  }

  /** The wait in ms before the next attempt, or why there is none. */
  delayAfter(call: Call, error: unknown): number | RetryStopReason {
    const { settings } = this;
    if (call.repeats.hasUnknownCommit) return 'commit_unknown';
    if (call.attempts >= settings.maxAttempts) return 'attempts';
    if (!call.mayWait) return 'shutdown';
    if (call.pipeline.subject.hasResponded?.(call.args)) return 'response_begun';
    if (hasSpentArgument(call.args)) return warnOfSpentArgument(call);
    const least = retryAfter(error);
    if (least > settings.maxDelay) return 'retry_after';
    const wanted = call.guard('the delay function', () => backoff(settings, call.attempts, error));
    if (wanted === undefined) return 'not_retryable';
    const delay = Math.max(wanted, least);
    const time = call.clock.now();
    if (time + delay >= call.deadline) return 'deadline';
    if (!call.mayWaitFor(delay)) return 'shutdown';
    return settings.budget && !this.budget?.spend(settings.budget, time) ? 'budget' : delay;
  }

  reportStop(call: Call, reason: RetryStopReason, error: unknown): void {
    const event: RetryStopEvent = {
      type: 'retry-stop',
      operation: call.operation,
      attempt: call.attempts,
      reason,
      error,
    };
    if (this.counts.stops) this.counts.stops[reason]++;
    call.emit(event);
  }
}

function warnOfSpentArgument({ operation, pipeline }: Call): RetryStopReason {
  pipeline.host.log.warn(
    `${operation} spent argument`,
    () =>
      `${operation} was not retried: one of its arguments can be read only once, and has been. Open it inside the method`,
  );
  return 'not_retryable';
}

/** Hears an attempt, and decides whether there is another. One of them serves the first attempts of all calls. */
class Retrier implements Listener {
  constructor(
    private readonly stage: RetryStage,
    readonly outer: Listener,
    /** Of the attempt before. */
    private readonly previousError: unknown,
  ) {}

  succeed(call: Call, attempt: Attempt, value: unknown, time: number): void {
    const { retryOnResult } = this.stage.settings;
    if (retryOnResult && value !== NO_VALUE && applies(call)) this.judge(call, attempt, value, retryOnResult);
    else this.outer.succeed(call, attempt, value, time);
  }

  fail(call: Call, attempt: Attempt, error: unknown): void {
    const { stage, outer, previousError } = this;
    const { settings } = stage;
    if (!applies(call)) return outer.fail(call, attempt, error);
    if (previousError !== undefined && isAbortedTransaction(error)) {
      // The first error has failed a transaction that is further out. Only a retry around that can help.
      stage.reportStop(call, 'not_retryable', previousError);
      return outer.fail(call, attempt, previousError);
    }
    const exhausted = isExhaustedIn(attempt, error) || isExhaustedBeside(call, error) || forbidsRetry(error);
    const giveUp = (reason: RetryStopReason): void => {
      if (exhausted) call.observe(relaysExhaustion);
      // With one attempt allowed nothing was retried here, so a retry further out multiplies nothing.
      else if (reason !== 'not_retryable' && settings.maxAttempts > 1) call.observe(marksExhaustion);
      stage.reportStop(call, reason, error);
      outer.fail(call, attempt, error);
    };
    if (!call.guard('retryOn or abortOn', () => stage.isRetryable(error))) giveUp('not_retryable');
    else if (call.repeats.hasUnknownCommit) giveUp('commit_unknown');
    else if (exhausted && !settings.retryExhausted) giveUp('exhausted');
    else this.retry(call, error, giveUp);
  }

  private judge(call: Call, attempt: Attempt, value: unknown, isUnwanted: (value: unknown) => boolean): void {
    const accept = (): void => this.outer.succeed(call, attempt, value, call.clock.now());
    if (!call.guard('retryOnResult', () => isUnwanted(value))) return accept();
    this.retry(call, undefined, (reason) => {
      this.stage.reportStop(call, reason, undefined);
      attempt.isUnwanted = true;
      accept();
    });
  }

  private retry(call: Call, error: unknown, giveUp: (reason: RetryStopReason) => void): void {
    const { stage, outer } = this;
    const delayMs = stage.delayAfter(call, error);
    if (typeof delayMs === 'string') return giveUp(delayMs);
    const event: RetryEvent = {
      type: 'retry',
      operation: call.operation,
      attempt: call.attempts,
      delayMs,
      error,
    };
    noteRetried(error);
    stage.counts.mostTriesBeneath = Math.max(stage.counts.mostTriesBeneath, triesBehind(error) ?? 0);
    call.emit(event);
    call.guard('onRetry', () => stage.settings.onRetry?.call(call.self, event));
    const next = call.open();
    const { repeats } = call;
    const stop = (reason: RetryStopReason): void => {
      next.end();
      giveUp(reason);
    };
    const proceed = (time: number): void => {
      // The timer came late, and the next attempt would have no time at all.
      if (time >= call.deadline) return stop('deadline');
      if (repeats.hasUnknownCommit) return stop('commit_unknown');
      if (repeats.isCleaningUp) return awaitCleanUps(time);
      repeats.replaceAttempts();
      stage.counts.retries++;
      next.countAsNext();
      stage.inner.run(call, next, new Retrier(stage, outer, error), time);
    };
    // A clean-up beside the next attempt could mark as failed what that has just paid.
    const awaitCleanUps = (time: number): void => {
      const wait = new Wait(call, next, outer, () => stop('deadline'));
      // Not at once: the attempt that has just ended is yet to free its slot.
      repeats.afterCleanUps(() => afterThisJob(() => wait.resume(proceed)));
      wait.start(call.deadline - time);
    };
    new Wait(call, next, outer, proceed).pause(delayMs);
  }
}

function applies(call: Call): boolean {
  return !call.cancelled && call.patient;
}

export const retry: Policy<RetrySettings, RetryEvent | RetryStopEvent> = {
  parse: parseRetry,
  complete: completeRetry,
  share: (settings, name) => (settings.budget ? { ...settings, budgetName: name } : settings),
  create(settings, inner, { application, owner, stats, limits }) {
    const budget = settings.budget
      ? application.states.claim(Budget, { name: settings.budgetName }, owner)
      : undefined;
    const counts = stats.of(RetryCounts);
    counts.stops ??= noStops();
    limits.call = settings.maxDuration;
    limits.repeats ||= settings.maxAttempts > 1;
    return new RetryStage(settings, budget, counts, inner);
  },
  ...reports,
};

import { selects, type ErrorTest } from '../../options/error-filter.js';
import type { Call } from '../../pipeline/call.js';
import { NO_VALUE, WITHDRAWN, type Listener, type Policy, type Stage } from '../../pipeline/policy.js';
import { Wait } from '../../pipeline/wait.js';
import type { RetryEvent, RetryStopReason } from '../../runtime/events.js';
import { now } from '../../time/clock.js';
import { backoff } from './backoff.js';
import { Budget } from './budget.js';
import { completeRetry, parseRetry, type RetrySettings } from './options.js';
import { forbidsRetry, retryAfter } from '../../errors/server-hints.js';

class RetryStage implements Stage {
  private retrier: Retrier | undefined;

  constructor(
    private readonly settings: RetrySettings,
    private readonly budget: Budget | undefined,
    private readonly inner: Stage,
  ) {}

  run(call: Call, outer: Listener, time: number): void {
    if (this.retrier?.outer !== outer)
      this.retrier = new Retrier(this.settings, this.budget, this.inner, outer);
    this.budget?.countCall(time);
    this.inner.run(call, this.retrier, time);
  }
}

/** Hears each attempt, and decides whether there is another. */
class Retrier implements Listener {
  private readonly isRetryable: ErrorTest;

  constructor(
    private readonly settings: RetrySettings,
    private readonly budget: Budget | undefined,
    private readonly inner: Stage,
    readonly outer: Listener,
  ) {
    this.isRetryable = selects(settings.retryOn, settings.abortOn);
  }

  succeed(call: Call, value: unknown, time: number): void {
    const { retryOnResult } = this.settings;
    if (retryOnResult && value !== NO_VALUE && applies(call)) this.judge(call, value, time, retryOnResult);
    else this.outer.succeed(call, value, time);
  }

  fail(call: Call, error: unknown): void {
    const { settings, outer } = this;
    if (error === WITHDRAWN) this.budget?.uncountCall(call.startedAt);
    if (!applies(call)) return outer.fail(call, error);
    const exhausted = call.scope?.isExhausted(error) === true || forbidsRetry(error);
    const giveUp = (reason: RetryStopReason): void => {
      // With one attempt allowed nothing was retried here, so a retry further out multiplies nothing.
      call.note.exhausted = exhausted || (reason !== 'not_retryable' && settings.maxAttempts > 1);
      reportStop(call, reason, error);
      outer.fail(call, error);
    };
    if (!call.guard('retryOn or abortOn', () => this.isRetryable(error))) giveUp('not_retryable');
    else if (exhausted && !settings.retryExhausted) giveUp('exhausted');
    else this.retry(call, error, giveUp);
  }

  private judge(call: Call, value: unknown, time: number, isUnwanted: (value: unknown) => boolean): void {
    if (!call.guard('retryOnResult', () => isUnwanted(value))) return this.outer.succeed(call, value, time);
    this.retry(call, undefined, (reason) => {
      reportStop(call, reason, undefined);
      this.outer.succeed(call, value, now());
    });
  }

  private retry(call: Call, error: unknown, giveUp: (reason: RetryStopReason) => void): void {
    const delayMs = this.delayAfter(call, error);
    if (typeof delayMs === 'string') return giveUp(delayMs);
    const { operation, stats } = call.pipeline;
    const event: RetryEvent = {
      type: 'retry',
      operation: operation.name,
      attempt: call.attempt,
      delayMs,
      error,
    };
    call.emit(event);
    call.guard('onRetry', () => this.settings.onRetry?.call(call.self, event));
    new Wait(call, this.outer, (time) => {
      // The timer came late, and the next attempt would have no time at all.
      if (time >= call.deadline) return giveUp('deadline');
      stats.retries++;
      call.note.attempt++;
      this.inner.run(call, this, time);
    }).start(delayMs);
  }

  /** The wait in ms before the next attempt, or why there is none. */
  private delayAfter(call: Call, error: unknown): number | RetryStopReason {
    const { settings } = this;
    if (call.attempt >= settings.maxAttempts) return 'attempts';
    if (!call.mayWait) return 'shutdown';
    if (call.pipeline.operation.spec.hasResponded?.(call.args)) return 'response_begun';
    const least = retryAfter(error);
    if (least > settings.maxDelay) return 'retry_after';
    const wanted = call.guard('the delay function', () => backoff(settings, call.attempt, error));
    if (wanted === undefined) return 'not_retryable';
    const delay = Math.max(wanted, least);
    const time = now();
    if (time + delay >= call.deadline) return 'deadline';
    return settings.budget && !this.budget?.spend(settings.budget, time) ? 'budget' : delay;
  }
}

function applies(call: Call): boolean {
  return !call.cancelled && (call.kind ?? call.method.kind) !== 'plain';
}

function reportStop(call: Call, reason: RetryStopReason, error: unknown): void {
  const { operation, stats } = call.pipeline;
  if (stats.retryStops) stats.retryStops[reason]++;
  call.emit({ type: 'retry-stop', operation: operation.name, attempt: call.attempt, reason, error });
}

export const retry: Policy<RetrySettings> = {
  parse: parseRetry,
  complete: completeRetry,
  share: (settings, name) => (settings.budget ? { ...settings, budgetName: name } : settings),
  create(settings, inner, operation) {
    const { states } = operation.runtime;
    const budget = settings.budget
      ? states.claim(Budget, { name: settings.budgetName }, operation)
      : undefined;
    return new RetryStage(settings, budget, inner);
  },
};

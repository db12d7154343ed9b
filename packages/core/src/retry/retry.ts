import { selects, type ErrorTest } from '../errors/filter.js';
import type { Call } from '../pipeline/call.js';
import { NO_VALUE, type Listener, type Policy, type Stage } from '../pipeline/policy.js';
import { Wait } from '../pipeline/wait.js';
import type { RetryEvent, RetryStopReason } from '../runtime/events.js';
import { now } from '../time/clock.js';
import { backoff } from './backoff.js';
import { completeRetry, parseRetry, type RetrySettings } from './options.js';
import { forbidsRetry, retryAfter } from './server-hints.js';

class RetryStage implements Stage {
  readonly isRetryable: ErrorTest;

  constructor(
    readonly settings: RetrySettings,
    readonly inner: Stage,
  ) {
    this.isRetryable = selects(settings.retryOn, settings.abortOn);
  }

  run(call: Call, outer: Listener, time: number): void {
    this.inner.run(call, new Retrier(this, call, outer), time);
  }
}

/** Hears each attempt of one call, and decides whether there is another. */
class Retrier implements Listener {
  constructor(
    private readonly stage: RetryStage,
    private readonly call: Call,
    private readonly outer: Listener,
  ) {}

  succeed(value: unknown, time: number): void {
    const { retryOnResult } = this.stage.settings;
    const unwanted =
      retryOnResult &&
      value !== NO_VALUE &&
      this.applies() &&
      this.guard('retryOnResult', () => retryOnResult(value));
    if (!unwanted || !this.retry(undefined)) this.outer.succeed(value, time);
  }

  fail(error: unknown): void {
    if (!this.applies() || !this.retryFailure(error)) this.outer.fail(error);
  }

  private applies(): boolean {
    const { call } = this;
    return !call.cancelled && (call.kind ?? call.method.kind) !== 'plain';
  }

  private retryFailure(error: unknown): boolean {
    const { call, stage } = this;
    const exhausted = call.scope?.isExhausted(error) === true || forbidsRetry(error);
    if (exhausted) call.note.exhausted = true;
    if (!this.guard('retryOn or abortOn', () => stage.isRetryable(error)))
      return this.stop('not_retryable', error);
    if (exhausted && !stage.settings.retryExhausted) return this.stop('exhausted', error);
    if (this.retry(error)) return true;
    // With one attempt allowed nothing was retried here, so a retry further out multiplies nothing.
    if (stage.settings.maxAttempts > 1) call.note.exhausted = true;
    return false;
  }

  /** Schedules the next attempt, or reports why there is none. */
  private retry(error: unknown): boolean {
    const { call } = this;
    const { settings } = this.stage;
    if (call.attempt >= settings.maxAttempts) return this.stop('attempts', error);
    if (!call.mayWait) return this.stop('shutdown', error);
    if (call.pipeline.operation.spec.hasResponded?.(call.args)) return this.stop('response_begun', error);
    const least = retryAfter(error);
    if (least > settings.maxDelay) return this.stop('retry_after', error);
    const wanted = this.guard('the delay function', () => backoff(settings, call.attempt, error));
    if (wanted === undefined) return this.stop('not_retryable', error);
    const delayMs = Math.max(wanted, least);
    if (now() + delayMs >= call.deadline) return this.stop('deadline', error);

    const { operation, runtime, stats } = call.pipeline;
    const event: RetryEvent = {
      type: 'retry',
      operation: operation.name,
      attempt: call.attempt,
      delayMs,
      error,
    };
    call.note.exhausted = false;
    runtime.emit(event);
    this.guard('onRetry', () => settings.onRetry?.call(call.self, event));
    new Wait(call, this.outer, (time) => {
      // The timer came late, and the next attempt would have no time at all.
      if (time >= call.deadline && error !== undefined) return this.giveUpLate(error);
      stats.retries++;
      call.note.attempt++;
      this.stage.inner.run(call, this, time);
    }).start(delayMs);
    return true;
  }

  private giveUpLate(error: unknown): void {
    this.stop('deadline', error);
    this.call.note.exhausted = true;
    this.outer.fail(error);
  }

  private stop(reason: RetryStopReason, error: unknown): false {
    const { operation, runtime, stats } = this.call.pipeline;
    if (stats.retryStops) stats.retryStops[reason]++;
    runtime.emit({
      type: 'retry-stop',
      operation: operation.name,
      attempt: this.call.attempt,
      reason,
      error,
    });
    return false;
  }

  private guard<T>(what: string, fn: () => T): T | undefined {
    const { operation, runtime } = this.call.pipeline;
    return runtime.log.guard(operation.name, what, fn);
  }
}

export const retry: Policy<RetrySettings> = {
  parse: parseRetry,
  complete: completeRetry,
  create: (settings, inner) => new RetryStage(settings, inner),
};

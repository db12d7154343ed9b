import { fields, numberWhere, refuse, wholeNumber, type RetryOptions } from '../../../core/src/index.js';
import { decorator, policyDecorator, type AsyncPolicyDecorator } from './policy-decorator.js';

/** Calls the method again after a failure. An error on which an inner retry gave up is not retried further out. */
export function Retryable(options: RetryOptions = {}): AsyncPolicyDecorator {
  return policyDecorator('Retryable', 'retry', options);
}

/** Options of `@RetryOperation`. */
export interface RetryOperationOptions {
  /** Calls after the first. */
  retryCount: number;
  /** The fixed wait before each. Default: 0. */
  waitSeconds?: number;
}

const parseRetryOperation = fields<RetryOperationOptions>({
  retryCount: wholeNumber(0),
  waitSeconds: numberWhere((value) => value >= 0 && value < Infinity, 'a number of seconds, zero or more'),
});

/** `@Retryable` in the words of the Spring aspect: `retryCount + 1` calls, with a fixed wait between them. */
export function RetryOperation(options: RetryOperationOptions): AsyncPolicyDecorator {
  return decorator('RetryOperation', (place) => {
    const { retryCount, waitSeconds = 0 } = parseRetryOperation(options, place);
    if (retryCount === undefined) refuse(`${place}: retryCount`, retryCount, 'a whole number of at least 0');
    const delay = waitSeconds * 1000;
    const maxDelay = Math.max(delay, 30_000);
    return {
      layer: { retry: { maxAttempts: retryCount + 1, delay, multiplier: 1, jitter: 'none', maxDelay } },
    };
  });
}

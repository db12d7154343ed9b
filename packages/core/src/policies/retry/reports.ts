import { labelOf } from '../../errors/classify.js';
import { counter } from '../../telemetry/family.js';
import { perMethod, type Policy } from '../policy.js';

/** An attempt has failed, and the next follows after `delayMs`. */
export interface RetryEvent {
  readonly type: 'retry';
  readonly operation: string;
  /** The attempt that failed. */
  readonly attempt: number;
  readonly delayMs: number;
  /** Undefined when `retryOnResult` asked for the retry. */
  readonly error: unknown;
}

/** Why a failed attempt was the last. */
export type RetryStopReason =
  | 'attempts'
  | 'not_retryable'
  | 'exhausted'
  | 'deadline'
  | 'retry_after'
  | 'budget'
  | 'response_begun'
  | 'shutdown'
  | 'commit_unknown';

/** An attempt has failed, and no other follows. */
export interface RetryStopEvent {
  readonly type: 'retry-stop';
  readonly operation: string;
  readonly attempt: number;
  readonly reason: RetryStopReason;
  readonly error: unknown;
}

export class RetryCounts {
  retries = 0;
  /** The most requests that a client has made for one attempt which was then retried here. */
  mostTriesBeneath = 0;
  /** Only for a method that has a retry. */
  stops: Record<RetryStopReason, number> | undefined = undefined;
}

export function noStops(): Record<RetryStopReason, number> {
  return {
    attempts: 0,
    not_retryable: 0,
    exhausted: 0,
    deadline: 0,
    retry_after: 0,
    budget: 0,
    response_begun: 0,
    shutdown: 0,
    commit_unknown: 0,
  };
}

const causeOf = (error: unknown): string => (error === undefined ? 'an unwanted result' : labelOf(error));

export const reports: Pick<Policy<unknown, RetryEvent | RetryStopEvent>, 'lines' | 'families'> = {
  lines: {
    retry: ({ operation, attempt, error, delayMs }) => ({
      subject: `${operation} retry`,
      text: () =>
        `${operation} failed on attempt ${attempt} with ${causeOf(error)}; retrying in ${Math.round(delayMs)} ms`,
    }),
    // An error that was never to be retried, such as a 404, is the caller's business.
    'retry-stop': ({ operation, attempt, error, reason }) =>
      reason === 'not_retryable'
        ? undefined
        : {
            subject: `${operation} retry-stop`,
            text: () =>
              `${operation} gave up after attempt ${attempt} with ${causeOf(error)} (reason: ${reason})`,
          },
  },
  families(application) {
    const family = perMethod(application);
    return [
      family(counter('retries_total', 'Attempts after the first.'), (it) => it.of(RetryCounts).retries),
      family(
        counter('retry_stops_total', 'Failed attempts that no other followed, by reason.'),
        (it) => it.of(RetryCounts).stops,
        'reason',
      ),
    ];
  },
};

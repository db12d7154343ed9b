import { CancelledError } from '../errors/errors.js';
import type { Operation } from '../runtime/operation.js';
import { Callable } from '../results/callable.js';
import type { Outcome } from '../telemetry/stats.js';
import { detach } from '../scope/ambient.js';

/** Where a submitted task is. `rejected` means that it found the queue full. */
export type ExecutorTaskState =
  'queued' | 'running' | 'succeeded' | 'failed' | 'timed-out' | 'cancelled' | 'rejected';

/** A task that was given to an executor. */
export interface ExecutorTask<T> {
  /** It need not be awaited: a failure is never an unhandled rejection. */
  readonly result: Promise<T>;
  readonly state: ExecutorTaskState;
  /** Takes it from the queue, or aborts its signal. `result` rejects with a `CancelledError`. */
  readonly cancel: () => void;
}

/** Knows whether anyone has asked for its outcome. `await` calls `then` on a subclass of Promise too. */
class WatchedPromise<T> extends Promise<T> {
  watched = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  override then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.watched = true;
    return super.then(onValue, onError);
  }

  /** Handles a rejection without counting as someone who watches. */
  onFailure(handler: (error: unknown) => void): void {
    void super.then(undefined, handler);
  }
}

export class SubmittedTask<T> implements ExecutorTask<T> {
  private readonly delivery: { readonly outcome: Outcome | undefined };
  private hasBegun = false;
  readonly result: Promise<T>;
  readonly cancel: () => void;

  constructor(operation: Operation, fn: () => T | PromiseLike<T>, report: (error: unknown) => void) {
    const run = async (): Promise<T> => {
      this.hasBegun = true;
      return fn();
    };
    const call = detach(() => new Callable(operation, run).newCall(undefined, []));
    this.delivery = call.delivery;
    call.isHandedOut = true;
    let cancelledByOwner = false;
    this.cancel = (): void => {
      cancelledByOwner ||= call.running;
      call.cancel(new CancelledError('The task was cancelled'));
    };
    const result = detach(() => new WatchedPromise<T>((resolve) => resolve(call.promise as Promise<T>)));
    this.result = result;
    detach(() => {
      // The next tick comes after every pending promise job, so a caller who is about to await has done so.
      result.onFailure((error) =>
        process.nextTick(() => result.watched || cancelledByOwner || report(error)),
      );
      call.start(undefined);
    });
  }

  get state(): ExecutorTaskState {
    const { outcome } = this.delivery;
    if (outcome) return FINAL_STATES[outcome];
    return this.hasBegun ? 'running' : 'queued';
  }
}

const FINAL_STATES: Record<Outcome, ExecutorTaskState> = {
  success: 'succeeded',
  fallback: 'succeeded',
  error: 'failed',
  timeout: 'timed-out',
  cancelled: 'cancelled',
  rejected: 'rejected',
};

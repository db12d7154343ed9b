import { quote, TimeboxConfigError, type Duration } from '../../core/src/index.js';
import type { FailedTasks, TaskOptions, TaskStatus } from './task.js';

/**
 * Deadlines that outlive a call. A task is named by a `kind` of up to 128 characters and an `id` of up to 512,
 * both of any text. If the store fails, a method rejects with a `TaskStoreError`.
 */
export abstract class TaskTimeouts {
  /** Starts a task. False, with nothing changed, if it is running already or ended less than `keepFor` ago. */
  abstract start(kind: string, id: string, options: TaskOptions): Promise<boolean>;

  /** Moves the deadline to `timeout` from now, be that later or sooner. False if the task is not running. */
  abstract extend(kind: string, id: string, timeout: Duration): Promise<boolean>;

  /** Undefined if the task was never started, or has ended and expired. */
  abstract status(kind: string, id: string): Promise<TaskStatus | undefined>;

  /** Ends the task as completed. False if it is not running, as it is not from its deadline on. */
  abstract complete(kind: string, id: string): Promise<boolean>;

  /** Ends the task as cancelled, with no compensation, and aborts its `run`. False if it is not running. */
  abstract cancel(kind: string, id: string): Promise<boolean>;

  /**
   * Starts the task, or joins it if it is running, and runs `fn` in a scope that aborts when the task times out
   * (`TimeoutError`) or is cancelled (`CancelledError`). It resolves only if the task is completed, which it does
   * when `fn` returns, trying until the deadline if the store is away. If `fn` throws, the task runs on, to be run again, cancelled or compensated.
   */
  abstract run<T>(kind: string, id: string, options: TaskOptions, fn: () => T): Promise<Awaited<T>>;

  /** A page of the tasks whose handler has failed for good. `limit` is 100 by default, and at most 1,000. */
  abstract listFailed<Data = unknown>(
    kind: string,
    page?: { limit?: number; after?: string | undefined },
  ): Promise<FailedTasks<Data>>;

  /** Has a failed task's handler run again, with all its attempts. False if the task is not among the failed. */
  abstract retryFailed(kind: string, id: string): Promise<boolean>;

  /** Takes a task off the failed ones without running its handler, and drops its data. False if it is not among them. */
  dismissFailed(kind: string, id: string): Promise<boolean> {
    // Not abstract, so that a test double which extends this class need not have it.
    const call = `dismissFailed(${quote(kind)}, ${quote(id)})`;
    return Promise.reject(new TimeboxConfigError(`${this.constructor.name} cannot ${call}`));
  }
}

import { callback, fields, nonEmptyText, refuse, wholeNumber } from '../options/schema.js';
import type { Operation } from '../runtime/operation.js';
import type { Runtime } from '../runtime/runtime.js';
import { NO_CLASS } from '../runtime/runner.js';
import { timeLimit, type Duration } from '../options/duration.js';
import { SubmittedTask, type ExecutorTask } from './task.js';

/** Options of `TimeboxService.executor`. */
export interface ExecutorOptions {
  /** Names its bulkhead, and its tasks in metrics. Executors with one name share their slots. */
  name: string;
  /** Tasks that run at once. */
  maxConcurrent: number;
  /** Tasks that may wait. One more fails with a `BulkheadFullError`. Default: 1000. */
  maxQueue?: number;
  /** The limit of each task, from its submission. Default: the module's `defaults.timeout`, else 30 s. */
  timeout?: Duration;
  /** Gets each failure that nobody awaits. Default: the log. */
  onError?: (error: unknown) => unknown;
}

/** Runs background tasks, a bounded number at a time, each under a time limit. */
export interface Executor {
  /** Runs `fn` outside the submitter's scope. It never throws for a full queue: the task fails. */
  submit<T>(fn: () => T | PromiseLike<T>): ExecutorTask<T>;
}

const parseOptions = fields<Omit<ExecutorOptions, 'timeout'> & { timeout: number }>({
  name: nonEmptyText,
  maxConcurrent: wholeNumber(1),
  maxQueue: wholeNumber(0),
  timeout: timeLimit,
  onError: callback,
});

export function createExecutor(runtime: Runtime, options: ExecutorOptions): Executor {
  const { name, maxConcurrent, maxQueue = 1000, timeout, onError } = parseOptions(options, 'executor()');
  if (name === undefined) refuse('executor(): name', name, 'text that is not empty');
  if (maxConcurrent === undefined)
    refuse('executor(): maxConcurrent', maxConcurrent, 'a whole number of at least 1');
  const operation: Operation = runtime.runner.lasting({
    className: NO_CLASS,
    methodName: name,
    alwaysOn: true,
    layer: {
      timeout: timeout === undefined ? {} : { duration: timeout },
      bulkhead: { name, maxConcurrent, maxQueue },
    },
  });
  const report = (error: unknown): void => {
    if (onError) runtime.log.guard(operation.name, 'onError', () => onError(error));
    else
      runtime.log.error(
        `${operation.name} task`,
        `${operation.name}: a task that nobody awaited failed`,
        error,
      );
  };
  return {
    submit: (fn) => new SubmittedTask(operation.catchUp(), callback<typeof fn>(fn, 'submit(): fn'), report),
  };
}

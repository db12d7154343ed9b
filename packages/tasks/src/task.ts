import type { Duration } from '../../core/src/index.js';

/** A task is running until it ends, in exactly one of three ways. */
export type TaskStatus = 'running' | 'completed' | 'cancelled' | 'timed-out';

/** Options of `TaskTimeouts.start` and `run`. */
export interface TaskOptions {
  /** From now to the deadline. At most ten years. */
  timeout: Duration;
  /** For the handler, stored as JSON of at most `maxDataBytes`. Default: none. */
  data?: unknown;
}

/** What an `@OnTaskTimeout` handler is given. */
export interface TimedOutTask<Data = unknown> {
  kind: string;
  id: string;
  data: Data;
}

/** A task whose handler has failed for good. */
export interface FailedTask<Data = unknown> extends TimedOutTask<Data> {
  /** The last failure, cut to 1,000 characters. */
  error: string;
  failedAt: Date;
}

/** One page of `TaskTimeouts.listFailed`. */
export interface FailedTasks<Data = unknown> {
  tasks: FailedTask<Data>[];
  /** On all pages. */
  total: number;
  /** Pass it as `after` for the next page. Undefined on the last. */
  next: string | undefined;
}

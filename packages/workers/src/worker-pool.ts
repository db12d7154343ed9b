import type { WorkerRunOptions } from './options.js';

/** Threads for CPU-bound work that can be killed. `WorkerPoolModule` provides it. */
export abstract class WorkerPool {
  /**
   * Calls an export of the pool's file with a copy of `input`, on a thread of its own. When the current scope
   * aborts, a waiting task leaves the queue and a running one has its thread killed and replaced; the call
   * fails with the scope's reason.
   */
  abstract run<Result = unknown>(input?: unknown, options?: WorkerRunOptions): Promise<Result>;
}

import { fileURLToPath } from 'node:url';
import type { OnApplicationShutdown } from '@nestjs/common';
// As a namespace, so that a piscina without this export loads, and is then refused by its version.
import * as piscina from 'piscina';
import {
  Callable,
  CancelledError,
  checkPeer,
  currentScope,
  detach,
  isRecord,
  parseLayer,
  type Runtime,
} from '../../core/src/index.js';
import { parseRunOptions, type PoolSettings, type WorkerRunOptions } from './options.js';
import { unpack } from './unpack.js';
import { WorkerPool } from './worker-pool.js';

type TaskOptions = ReturnType<typeof parseRunOptions>;

/**
 * Piscina behind a bulkhead with one slot for each thread. The queue is the bulkhead's, because piscina's own
 * `maxQueue` does not count tasks that have a signal.
 */
export class PiscinaPool extends WorkerPool implements OnApplicationShutdown {
  private readonly piscina: piscina.Piscina;
  private readonly callable: Callable;
  private readonly name: string;
  /** The tasks that piscina holds: at most one for each slot. */
  private readonly tasks = new Set<AbortController>();
  private lastCrash: unknown = undefined;
  private closed = false;

  constructor(runtime: Runtime, settings: PoolSettings) {
    super();
    checkPeer('WorkerPoolModule', 'piscina', '5.0.0');
    const { filename, name, threads, maxQueue, maxWait, timeout, ...threadOptions } = settings;
    const layer = parseLayer({ timeout, bulkhead: { maxConcurrent: threads, maxQueue, maxWait } }, name);
    const operation = runtime.register({ className: 'WorkerPool', methodName: name, layer });
    this.name = operation.name;
    this.callable = new Callable(operation, this.dispatch.bind(this), {});
    // A new thread loads the file before it takes a task. Were the task to load it, a file that takes longer
    // than the limit would be killed every time.
    this.piscina = new piscina.Piscina({
      ...threadOptions,
      filename: fileURLToPath(new URL('../assets/thread.cjs', import.meta.url)),
      argv: [filename],
      // Otherwise an idle thread is blocked, and whatever a task has left behind happens during the next.
      atomics: 'disabled',
      minThreads: threads,
      maxThreads: threads,
      recordTiming: false,
    });
    this.piscina.on('error', (error: unknown) => {
      this.lastCrash = error;
      runtime.log.error(`${this.name} thread`, `${this.name}: a thread failed outside a task`, error);
    });
    this.piscina.on('message', (message: unknown) => {
      if (!isRecord(message) || !message.timeboxLeftover) return;
      const error = unpack(message.timeboxLeftover);
      runtime.log.error(`${this.name} leftover`, `${this.name}: work that a task left behind failed`, error);
    });
    // A moment later, when piscina has replaced the thread if it is going to.
    this.piscina.on('workerDestroy', () => queueMicrotask(() => this.failIfNoThreads()));
  }

  async run<Result>(input?: unknown, options: WorkerRunOptions = {}): Promise<Result> {
    const parsed = parseRunOptions(options, 'WorkerPool.run()');
    return (await this.callable.call(undefined, [input, parsed])) as Result;
  }

  /** The last step of a shutdown: running tasks have had their time, and earlier hooks could use the pool. */
  async onApplicationShutdown(): Promise<void> {
    this.closed = true;
    const destroyed = this.piscina.destroy();
    this.failAll(new CancelledError('The application is closing'));
    await destroyed;
  }

  private async dispatch(
    input: unknown,
    { handler = 'default', transferList = [] }: TaskOptions,
  ): Promise<unknown> {
    // A destroyed piscina would start new threads.
    if (this.closed) throw new CancelledError(`${this.name} is closed`);
    const task = new AbortController();
    const { signal } = task;
    // Detached, or a thread that starts now would keep this scope alive for as long as it lives.
    const stopWatching = currentScope()?.onAbort((reason) => detach(() => task.abort(reason)));
    this.tasks.add(task);
    try {
      return await detach(() => this.piscina.run({ handler, input }, { signal, transferList }));
    } catch (error) {
      if (signal.aborted) throw signal.reason;
      if (!isRecord(error)) throw error;
      if (error.timeboxThrown) throw unpack(error.timeboxThrown);
      // Node 20 copies the DataCloneError of a result as an empty object.
      const isEmpty = error.message === undefined && Object.keys(error).length === 0;
      if (!isEmpty) throw error;
      throw new Error(`${this.name}: the task's result cannot be copied from its thread`, { cause: error });
    } finally {
      stopWatching?.();
      this.tasks.delete(task);
    }
  }

  /** Piscina does not replace a thread that dies while loading the file, and leaves its tasks waiting. */
  private failIfNoThreads(): void {
    if (this.tasks.size === 0 || this.piscina.threads.length > 0) return;
    this.failAll(new Error(`${this.name} has no thread: its file fails to load`, { cause: this.lastCrash }));
  }

  private failAll(reason: Error): void {
    for (const task of this.tasks) task.abort(reason);
  }
}

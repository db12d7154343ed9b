import { after, currentScope, now, type Runtime, type Work } from '../../core/src/index.js';

/** A handler that has timed out keeps its task for this many more timeouts, and for this many ms at most. */
const OVERRUN_FACTOR = 10;
const LONGEST_OVERRUN = 3_600_000;

/** How a run ended. `failure` includes a handler that ran on for too long. */
export type RunEnd = 'success' | 'failure' | 'lease-lost' | 'shutdown';

/** One call of a handler. A timeout cannot stop a function, so this follows it to its real end. */
export class HandlerCall {
  /** Whether the handler did its work, however late. It never rejects, and is undefined until the handler begins. */
  succeeded: Promise<boolean> | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly timeout: number,
  ) {}

  /** Rejects at the timeout or when `lease` aborts, even if the handler goes on. */
  run(handler: () => unknown, lease: AbortSignal): Promise<void> {
    return this.runtime.runner.limit('compensation', this.timeout, () => this.follow(handler), lease);
  }

  /** Waits for a handler that has timed out. A shutdown waits for it too, as for any running call. */
  async overrun(lease: AbortSignal): Promise<RunEnd> {
    const { runtime } = this;
    let end!: (how: RunEnd) => void;
    const ended = new Promise<RunEnd>((resolve) => (end = resolve));
    void this.succeeded?.then((succeeded) => end(succeeded ? 'success' : 'failure'));
    if (runtime.shutdown?.isOver) end('shutdown');
    if (lease.aborted) end('lease-lost');
    lease.addEventListener('abort', () => end('lease-lost'));
    const clear = after(Math.min(this.timeout * OVERRUN_FACTOR, LONGEST_OVERRUN), () => end('failure'));
    const work: Work = {
      index: -1,
      startedAt: now(),
      isRequest: false,
      parting: 'await',
      cancel: () => end('shutdown'),
    };
    runtime.work.add(work);
    try {
      return await ended;
    } finally {
      clear();
      runtime.work.remove(work);
    }
  }

  private follow(handler: () => unknown): Promise<void> {
    const scope = currentScope();
    const call = async (): Promise<void> => void (await handler());
    const result = call();
    this.succeeded = result.then(
      // A handler that knows of the abort may have returned because of it, with its work not done.
      () => scope?.cleanUp?.isUntold ?? true,
      () => false,
    );
    return result;
  }
}

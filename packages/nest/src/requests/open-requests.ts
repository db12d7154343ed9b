import { now, type Runtime } from '../../../core/src/index.js';
import { callerLeft, type RequestScope } from './request-scope.js';

/** The interceptor cannot see an undecorated handler end, so its scope stays aborted for this many ms. */
const LINGER = 30_000;
const LONGEST_TIMER = 2 ** 31 - 1;

/** The request scopes that have not ended: those that run, and those aborted or left in the last 30 s. */
export class OpenRequests {
  private readonly lingering = new Map<RequestScope, NodeJS.Timeout>();

  constructor(private readonly runtime: Runtime) {}

  begin(scope: RequestScope): void {
    this.runtime.work.add(scope);
  }

  /** The request has its answer. */
  finish(scope: RequestScope): void {
    this.runtime.work.remove(scope);
    if (scope.aborted) this.linger(scope, LINGER, () => this.end(scope));
    else scope.end();
  }

  /** Nest no longer listens to the handler, which may still be running. It keeps what is left of its limit. */
  letRun(scope: RequestScope): void {
    this.runtime.work.remove(scope);
    const left = Math.max(scope.deadline - now(), 0);
    if (left > LONGEST_TIMER) {
      this.linger(scope, LINGER, () => this.end(scope));
      return;
    }
    this.linger(scope, left, () => {
      // No timeout is reported: the handler may have ended long ago.
      scope.cancel(callerLeft());
      this.linger(scope, LINGER, () => this.end(scope));
    });
  }

  endAll(): void {
    for (const scope of this.lingering.keys()) this.end(scope);
  }

  private linger(scope: RequestScope, delay: number, then: () => void): void {
    // A plain timer, because this one must not keep the process alive.
    this.lingering.set(scope, setTimeout(then, delay).unref());
  }

  private end(scope: RequestScope): void {
    clearTimeout(this.lingering.get(scope));
    this.lingering.delete(scope);
    scope.end();
  }
}

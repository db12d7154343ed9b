import type { Runtime } from '../../../core/src/index.js';
import type { RequestScope } from './request-scope.js';

/** The interceptor cannot see an undecorated handler end, so its scope stays aborted for this many ms. */
const LINGER = 30_000;

/** The request scopes that have not ended: those that run, and those aborted in the last 30 s. */
export class OpenRequests {
  private readonly lingering = new Map<RequestScope, NodeJS.Timeout>();

  constructor(private readonly runtime: Runtime) {}

  begin(scope: RequestScope): void {
    this.runtime.work.add(scope);
  }

  /** The request has its answer. */
  finish(scope: RequestScope): void {
    this.runtime.work.remove(scope);
    if (!scope.aborted) {
      scope.end();
      return;
    }
    // A plain timer, because this one must not keep the process alive.
    this.lingering.set(scope, setTimeout(() => this.end(scope), LINGER).unref());
  }

  endAll(): void {
    for (const scope of this.lingering.keys()) this.end(scope);
  }

  private end(scope: RequestScope): void {
    clearTimeout(this.lingering.get(scope));
    this.lingering.delete(scope);
    scope.end();
  }
}

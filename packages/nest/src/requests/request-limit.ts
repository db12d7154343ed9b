import { Subscription, throwError, type Observable, type SchedulerAction, type SchedulerLike } from 'rxjs';
import type { RequestScope } from './request-scope.js';

/**
 * The settings of a request's rxjs `timeout`, and its scheduler. The operator so goes by the scope's own alarm, which
 * honours long limits and aborts the scope first: calls inside then learn of the timeout itself.
 *
 * It is a class and not a literal for the collector's sake. Under load V8 starts to allocate such a literal in
 * the old generation, where it keeps each finished request alive, and that doubles the time spent collecting.
 */
export class RequestLimit implements SchedulerLike {
  readonly first: number;
  readonly scheduler = this;
  readonly with = (): Observable<never> => throwError(() => this.scope.reason);
  private work: (() => void) | undefined = undefined;
  private action: Subscription | undefined = undefined;

  constructor(private readonly scope: RequestScope) {
    this.first = scope.limit;
  }

  now(): number {
    return this.scope.clock.now();
  }

  /** The operator calls it once, for `first`. */
  schedule<T>(work: (this: SchedulerAction<T>, state: T) => void): Subscription {
    this.work = work as () => void;
    return (this.action = new Subscription());
  }

  /** Lets the operator fail the request, unless it has seen a value. */
  pass(): void {
    if (this.action?.closed === false) this.work?.call(this.action);
  }
}

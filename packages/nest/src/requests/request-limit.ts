import { Subscription, throwError, type Observable, type SchedulerAction, type SchedulerLike } from 'rxjs';
import { clearAlarm, now, setAlarm, type Alarm } from '../../../core/src/index.js';
import type { RequestScope } from './request-scope.js';

/**
 * The settings of a request's rxjs `timeout`, and its scheduler. That puts the operator on the shared clock,
 * which honours long limits, and lets the scope abort before the operator unsubscribes: calls inside then learn
 * of the timeout itself, and not just that their subscriber has left.
 *
 * It is a class and not a literal for the collector's sake. Under load V8 starts to allocate such a literal in
 * the old generation, where it keeps each finished request alive, and that doubles the time spent collecting.
 */
export class RequestLimit implements SchedulerLike, Alarm {
  ticket: Alarm['ticket'] = undefined;
  readonly first: number;
  readonly scheduler = this;
  readonly with = (): Observable<never> => throwError(() => this.scope.reason);
  private onTime: (() => void) | undefined = undefined;

  constructor(private readonly scope: RequestScope) {
    this.first = scope.limit;
  }

  now(): number {
    return now();
  }

  /** The operator calls it once, for `first`. */
  schedule<T>(work: (this: SchedulerAction<T>, state: T) => void, _delay?: number, state?: T): Subscription {
    const action = new Subscription(() => clearAlarm(this));
    this.onTime = (): void => work.call(action as SchedulerAction<T>, state as T);
    setAlarm(this, this.scope.startedAt, this.first);
    return action;
  }

  ring(): void {
    this.scope.timeOut();
    this.onTime?.();
  }
}

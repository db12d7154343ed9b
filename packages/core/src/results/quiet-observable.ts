import { Observable, Subscriber, type Observer, type Operator, type Subscription } from 'rxjs';
import { isObject } from '../errors/fields.js';

const excused = new WeakMap<object, () => void>();

/** Says that a call has failed with this error only because someone left. `report` logs it if nobody hears. */
export function excuse(error: unknown, report: () => void): void {
  if (isObject(error)) excused.set(error, report);
}

function rethrowUnlessExcused(error: unknown): void {
  const report = excused.get(error as object);
  if (!report) throw error;
  report();
}

/**
 * rxjs throws, from a timer, an error that a subscriber has no handler for, and that ends the process. This
 * Observable, and those that `pipe` makes of it, spare such a subscriber the cancellation of its call.
 */
export class QuietObservable<T> extends Observable<T> {
  override lift<R>(operator?: Operator<T, R>): Observable<R> {
    return Object.assign(new QuietObservable<R>(), { source: this, operator });
  }

  override subscribe(
    first?: Partial<Observer<T>> | ((value: T) => void) | null,
    error?: ((error: unknown) => void) | null,
    complete?: (() => void) | null,
  ): Subscription {
    if (!isObject(first)) return super.subscribe(first, error ?? rethrowUnlessExcused, complete);
    const observer = first as Partial<Observer<T>>;
    if (observer instanceof Subscriber || observer.error) return super.subscribe(observer);
    return super.subscribe(
      (value) => observer.next?.(value),
      rethrowUnlessExcused,
      () => observer.complete?.(),
    );
  }
}

import { Observable, Subscriber, type Observer, type Operator, type Subscription } from 'rxjs';

type Guard = (fn: () => unknown) => void;

/**
 * An Observable whose subscribers cannot bring the process down. rxjs rethrows from a timer what a subscriber
 * throws, and an error that it has no handler for; here both go to `guard`, also at the end of a `pipe`.
 */
export class GuardedObservable<T> extends Observable<T> {
  constructor(
    private readonly guard: Guard,
    source: Observable<T>,
  ) {
    super((subscriber) => source.subscribe(subscriber));
  }

  override lift<R>(operator?: Operator<T, R>): Observable<R> {
    return new GuardedObservable(this.guard, super.lift(operator));
  }

  override subscribe(
    first?: Partial<Observer<T>> | ((value: T) => void) | null,
    error?: ((error: unknown) => void) | null,
    complete?: (() => void) | null,
  ): Subscription {
    if (first instanceof Subscriber) return super.subscribe(first);
    const observer = first && typeof first === 'object' ? first : { next: first, error, complete };
    return super.subscribe({
      next: (value) => this.guard(() => observer.next?.(value)),
      error: (failure: unknown) =>
        this.guard(() => {
          if (!observer.error) throw failure;
          observer.error(failure);
        }),
      complete: () => this.guard(() => observer.complete?.()),
    });
  }
}

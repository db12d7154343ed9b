import { Observable, type Subscriber } from 'rxjs';
import { runOutside } from '../../pipeline/observer.js';
import { LaterFrame, type WatchedCall } from '../../pipeline/watched-call.js';
import { storage } from '../../scope/scope.js';
import { comesFromSubject } from '../kinds.js';
import { withMembersOf } from '../observable.js';

/** Each subscription is a call, and subscribes to the one Observable that the method has returned. */
export function watchObservable(first: WatchedCall, original: Observable<unknown>): object {
  const callersStore = storage.getStore();
  const waitsForEvents = comesFromSubject(original);

  function subscribe(subscriber: Subscriber<unknown>): void {
    const subscribersStore = storage.getStore();
    const call = first.startForConsumer();
    const { observers } = call;
    const frame = new LaterFrame(call);
    // The subscriber's work is not beneath this call. Any other context is the emitter's, and stays as it is.
    const deliver = (notify: () => void): void => {
      const store = storage.getStore();
      if (store === frame) runOutside(subscribersStore, observers, notify);
      else if (store === first) runOutside(callersStore, observers, notify);
      else notify();
    };
    subscriber.add(() => call.leave());
    // The outer Observable hands over its subscriber before the source starts, so that a source which emits
    // synchronously can be stopped midway.
    new Observable((inner) => {
      subscriber.add(inner);
      frame.run(() => original.subscribe(inner));
    }).subscribe({
      next: (value) =>
        deliver(() => {
          call.answer(waitsForEvents);
          subscriber.next(value);
        }),
      error: (error: unknown) =>
        deliver(() => {
          call.fail(error, waitsForEvents);
          subscriber.error(error);
        }),
      complete: () =>
        deliver(() => {
          // A stream that ends with no value has no time to its first one.
          call.succeed(true);
          subscriber.complete();
        }),
    });
  }

  // As with any operator, the result keeps its `source`, by which a method further out can tell a Subject's stream.
  return withMembersOf(original, original.lift({ call: subscribe }));
}

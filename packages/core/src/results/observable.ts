import { from, Observable, of, type ObservableInput, type Subscriber } from 'rxjs';
import { CancelledError, withoutStack } from '../errors/errors.js';
import type { Attempt } from '../pipeline/attempt.js';
import type { Call, Receiver } from '../pipeline/call.js';
import { NO_VALUE } from '../pipeline/policy.js';
import { now } from '../time/clock.js';
import { kindOf } from './method.js';

/** A cold Observable: each subscription is a call. */
export function observe(newCall: () => Call): Observable<unknown> {
  return new Observable((subscriber) => {
    if (subscriber.closed) return;
    const call = newCall();
    subscribeTo(call, subscriber);
    call.start();
  });
}

export function subscribeTo(call: Call, subscriber: Subscriber<unknown>): void {
  const receiver = new ObservableReceiver(call, subscriber);
  subscriber.add(() => receiver.unsubscribe());
  call.deliverTo(receiver);
}

/** A fallback may answer for a stream with any kind of result. */
export function toObservable(result: unknown): Observable<unknown> {
  if (result instanceof Observable) return result;
  return kindOf(result) === 'plain' ? of(result) : from(result as ObservableInput<unknown>);
}

class ObservableReceiver implements Receiver {
  constructor(
    private readonly call: Call,
    private readonly subscriber: Subscriber<unknown>,
  ) {}

  attach(attempt: Attempt, result: unknown): void {
    const { call } = this;
    // The outer Observable hands over its subscriber before the source starts, so that a source which emits
    // synchronously can be stopped midway.
    const source = new Observable((inner) => {
      attempt.teardown = (): void => this.stop(attempt, inner);
      if (attempt.aborted) attempt.giveUp();
      else attempt.run(() => toObservable(result).subscribe(inner));
    });
    // The source emits inside the attempt's scope, or in any context at all; the subscriber belongs in its own.
    source.subscribe({
      next: (value) => call.runInAsyncScope(() => this.next(attempt, value)),
      error: (error: unknown) => attempt.failInContext(error),
      complete: () => call.runInAsyncScope(() => this.complete(attempt)),
    });
  }

  resolve(result: unknown): void {
    toObservable(result).subscribe(this.subscriber);
  }

  reject(error: unknown): void {
    this.subscriber.error(error);
  }

  unsubscribe(): void {
    const { call } = this;
    if (!call.running) return;
    if (call.notes?.firstValueAfter === undefined) {
      call.cancel(withoutStack(() => new CancelledError('The subscriber left')));
      return;
    }
    // firstValueFrom and take(n) leave once they have what they came for. That is a success.
    call.scope?.teardown?.();
    call.scope?.complete();
  }

  private next(attempt: Attempt, value: unknown): void {
    if (!attempt.accept(value)) return;
    this.subscriber.next(value);
    const { idle } = this.call.pipeline.timeout;
    if (idle < Infinity && attempt.active && !this.call.note.fellBack) attempt.limitTo(now(), idle);
  }

  private complete(attempt: Attempt): void {
    if (!attempt.accept(NO_VALUE)) return;
    attempt.complete();
    this.subscriber.complete();
  }

  private stop(attempt: Attempt, inner: Subscriber<unknown>): void {
    this.call.guard("the Observable's teardown", () => inner.unsubscribe());
    attempt.end();
  }
}

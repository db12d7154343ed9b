import { from, Observable, of, type ObservableInput, type Subscriber } from 'rxjs';
import { CancelledError, withoutStack } from '../errors/errors.js';
import type { Attempt } from '../pipeline/attempt.js';
import { NO_VALUE } from '../pipeline/stage.js';
import type { CallSource } from './deferred.js';
import { hasMethod, kindOf } from './kinds.js';
import type { Consumer, MethodCall } from './method-call.js';
import { excuse, QuietObservable } from './quiet-observable.js';
import { viewOf } from './view.js';

/** What makes each subscription a call. */
export function subscriberOf(calls: CallSource): (subscriber: Subscriber<unknown>) => void {
  return (subscriber) => {
    if (subscriber.closed) return;
    const call = calls.take();
    const consumer = new ObservableConsumer(call, subscriber);
    subscriber.add(() => consumer.unsubscribe());
    call.deliverTo(consumer);
    calls.begin(call);
  };
}

/** The Observable that the caller gets. It has the members of an `original` such as a Subject or a connectable. */
export function observableResult(calls: CallSource, original?: object): object {
  const limited = new QuietObservable(subscriberOf(calls));
  const isBare = !original || original instanceof QuietObservable || original.constructor === Observable;
  if (isBare && !(original && hasMethod(original, 'connect'))) return limited;
  const names = ['subscribe', 'pipe', 'lift', 'forEach', 'toPromise'] as const;
  const front = Object.fromEntries(
    names.map((name) => [name, (limited[name] as () => unknown).bind(limited)]),
  );
  return viewOf(original, front, () => false);
}

/** A fallback may answer for a stream with any kind of result. */
function toObservable(result: unknown): Observable<unknown> {
  const kind = kindOf(result);
  if (kind === 'observable' && result instanceof Observable) return result;
  return kind === 'plain' ? of(result) : from(result as ObservableInput<unknown>);
}

class ObservableConsumer implements Consumer {
  private stopLatest: (() => void) | undefined = undefined;

  constructor(
    private readonly call: MethodCall,
    private readonly subscriber: Subscriber<unknown>,
  ) {}

  attach(attempt: Attempt, result: unknown): void {
    const { call } = this;
    // The outer Observable hands over its subscriber before the source starts, so that a source which emits
    // synchronously can be stopped midway.
    const source = new Observable((inner) => {
      attempt.teardown = this.stopLatest = (): void => this.stop(attempt, inner);
      if (attempt.aborted) attempt.giveUp();
      else attempt.run(() => toObservable(result).subscribe(inner));
    });
    // The source emits inside the attempt's scope, or in any context at all; the subscriber belongs in its own.
    source.subscribe({
      next: (value) => call.runInAsyncScope(() => this.next(attempt, value)),
      error: (error: unknown) => call.inContext(() => attempt.fail(error)),
      complete: () => call.runInAsyncScope(() => this.complete(attempt)),
    });
  }

  resolve(result: unknown): void {
    toObservable(result).subscribe(this.subscriber);
  }

  reject(error: unknown): void {
    if (this.call.isNoFault) excuse(error, this.call.reporterOf(error));
    this.subscriber.error(error);
  }

  unsubscribe(): void {
    const { call } = this;
    if (!call.running) return;
    if (!call.answered) return call.callOff(withoutStack(() => new CancelledError('The subscriber left')));
    // firstValueFrom and take(n) leave once they have what they came for. That is a success.
    this.stopLatest?.();
    call.latest?.complete();
  }

  private next(attempt: Attempt, value: unknown): void {
    if (!attempt.offer(value)) return;
    this.subscriber.next(value);
    attempt.awaitNext();
  }

  private complete(attempt: Attempt): void {
    if (!attempt.offer(NO_VALUE)) return;
    attempt.complete();
    this.subscriber.complete();
  }

  private stop(attempt: Attempt, inner: Subscriber<unknown>): void {
    this.call.guard("the Observable's teardown", () => inner.unsubscribe());
    attempt.end();
  }
}

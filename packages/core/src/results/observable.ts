import { AsyncResource } from 'node:async_hooks';
import { from, Observable, of, type ObservableInput, type Subscriber } from 'rxjs';
import { CancelledError, withoutStack } from '../errors/errors.js';
import type { Attempt } from '../pipeline/attempt.js';
import { runOutside } from '../pipeline/observer.js';
import { NO_VALUE } from '../pipeline/stage.js';
import { storage } from '../scope/scope.js';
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

/** The Observable that the caller gets. */
export function observableResult(calls: CallSource, original?: object): object {
  return withMembersOf(original, new QuietObservable(subscriberOf(calls)));
}

/** Gives an Observable of ours the members of an `original` such as a Subject or a connectable. */
export function withMembersOf(original: object | undefined, ours: Observable<unknown>): object {
  const isBare = !original || original instanceof QuietObservable || original.constructor === Observable;
  if (isBare && !(original && hasMethod(original, 'connect'))) return ours;
  const names = ['subscribe', 'pipe', 'lift', 'forEach', 'toPromise'] as const;
  const front = Object.fromEntries(names.map((name) => [name, (ours[name] as () => unknown).bind(ours)]));
  return viewOf(original, front, () => false);
}

/** A fallback may answer for a stream with any kind of result. */
function toObservable(result: unknown): Observable<unknown> {
  const kind = kindOf(result);
  if (kind === 'observable' && result instanceof Observable) return result;
  return kind === 'plain' ? of(result) : from(result as ObservableInput<unknown>);
}

/**
 * The stages hear of the source in the caller's async context, since a retry or a hook belongs there. The subscriber
 * hears of it in the context that emitted, as it would without us, but in its own scope.
 */
class ObservableConsumer implements Consumer {
  private readonly subscribersStore = storage.getStore();
  /** The source's latest error, and the async context that it came in. */
  private failure: { readonly error: unknown; readonly context: AsyncResource } | undefined = undefined;
  private stopLatest: (() => void) | undefined = undefined;

  constructor(
    private readonly call: MethodCall,
    private readonly subscriber: Subscriber<unknown>,
  ) {}

  attach(attempt: Attempt, result: unknown): void {
    // The outer Observable hands over its subscriber before the source starts, so that a source which emits
    // synchronously can be stopped midway.
    const source = new Observable((inner) => {
      attempt.teardown = this.stopLatest = (): void => this.stop(attempt, inner);
      if (attempt.aborted) attempt.giveUp();
      else attempt.run(() => toObservable(result).subscribe(inner));
    });
    source.subscribe({
      next: (value) => this.next(attempt, value),
      error: (error: unknown) => this.fail(attempt, error),
      complete: () => this.complete(attempt),
    });
  }

  resolve(result: unknown): void {
    toObservable(result).subscribe(this.subscriber);
  }

  reject(error: unknown): void {
    if (this.call.isNoFault) excuse(error, this.call.reporterOf(error));
    const { failure } = this;
    if (!failure || failure.error !== error) return this.subscriber.error(error);
    failure.context.runInAsyncScope(() => this.deliver(() => this.subscriber.error(error)));
  }

  unsubscribe(): void {
    const { call } = this;
    if (!call.running) return;
    if (!call.answered) return call.callOff(withoutStack(() => new CancelledError('The subscriber left')));
    // firstValueFrom and take(n) leave once they have what they came for. That is a success.
    this.stopLatest?.();
    call.runInAsyncScope(() => call.latest?.complete());
  }

  private next(attempt: Attempt, value: unknown): void {
    const { call } = this;
    // The stages have no say after the first value, so later ones spare the change of context.
    const isTaken = call.answered ? attempt.offer(value) : call.runInAsyncScope(() => attempt.offer(value));
    if (!isTaken) return;
    this.deliver(() => this.subscriber.next(value));
    attempt.awaitNext();
  }

  private fail(attempt: Attempt, error: unknown): void {
    this.failure = { error, context: new AsyncResource('TimeboxStreamError') };
    this.call.inContext(() => attempt.fail(error));
    this.failure = undefined;
  }

  private complete(attempt: Attempt): void {
    const isComplete = this.call.runInAsyncScope(() => {
      if (!attempt.offer(NO_VALUE)) return false;
      attempt.complete();
      return true;
    });
    if (isComplete) this.deliver(() => this.subscriber.complete());
  }

  private deliver(notify: () => void): void {
    runOutside(this.subscribersStore, this.call.observers, notify);
  }

  private stop(attempt: Attempt, inner: Subscriber<unknown>): void {
    this.call.guard("the Observable's teardown", () => inner.unsubscribe());
    attempt.end();
  }
}

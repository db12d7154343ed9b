import type { Subscriber } from 'rxjs';
import { Started } from './deferred.js';
import { IterableResult } from './iterable.js';
import type { MethodCall } from './method-call.js';
import { subscriberOf } from './observable.js';
import { QuietObservable } from './quiet-observable.js';

/**
 * Stands in for the result of a method that has not shown its kind: a policy has refused, queued or retried the
 * call, and the method has neither `async` nor a return type. It is a thenable, an Observable and an async
 * iterator, and becomes whichever the caller uses.
 */
export class Undetermined extends QuietObservable<unknown> implements PromiseLike<unknown> {
  private readonly calls: Started;
  private iterator: IterableResult | undefined;

  constructor(private readonly call: MethodCall) {
    const calls = new Started(call);
    super((subscriber: Subscriber<unknown>) => subscriberOf(calls)(subscriber));
    this.calls = calls;
  }

  then<A = unknown, B = never>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.call.isHandedOut = true;
    return this.call.promise.then(onValue, onError);
  }

  catch<B>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<unknown> {
    return this.then(undefined, onError);
  }

  finally(onEnd?: (() => void) | null): Promise<unknown> {
    return this.then().finally(onEnd);
  }

  [Symbol.asyncIterator](): IterableResult {
    return (this.iterator ??= new IterableResult(this.calls));
  }

  next(input?: unknown): Promise<IteratorResult<unknown>> {
    return this[Symbol.asyncIterator]().next(input);
  }

  return(value?: unknown): Promise<IteratorResult<unknown>> {
    return this[Symbol.asyncIterator]().return(value);
  }

  /** A caller who uses it as a plain value gets the call's error, and not an answer that looks like one. */
  toJSON(): unknown {
    const { ending } = this.call.delivery;
    if (ending && 'error' in ending) throw ending.error;
    if (ending) return ending.value;
    throw new TypeError(
      `${this.call.operation} has no result yet. Give the method a return type, or await it`,
    );
  }

  [Symbol.toPrimitive](): unknown {
    return this.toJSON();
  }
}

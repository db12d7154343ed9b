import { Observable } from 'rxjs';
import type { Call } from '../pipeline/call.js';
import { IterableResult } from './iterable.js';
import { subscribeTo } from './observable.js';
import { promiseOf } from './promise.js';

/**
 * Stands in for the result of a method that has not shown its kind: its first call was refused or queued, and
 * it has neither `async` nor a return type. It is a thenable, an Observable and an async iterator, and becomes
 * whichever the caller uses.
 */
export class Undetermined extends Observable<unknown> implements PromiseLike<unknown> {
  private promise: Promise<unknown> | undefined;
  private iterator: IterableResult | undefined;

  constructor(private readonly call: Call) {
    super((subscriber) => {
      if (call.receiver)
        (call.method.stream(call, 'observable') as Observable<unknown>).subscribe(subscriber);
      else subscribeTo(call, subscriber);
    });
  }

  then<A = unknown, B = never>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return (this.promise ??= promiseOf(this.call)).then(onValue, onError);
  }

  catch<B>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<unknown> {
    return this.then(undefined, onError);
  }

  finally(onEnd?: (() => void) | null): Promise<unknown> {
    return this.then().finally(onEnd);
  }

  [Symbol.asyncIterator](): IterableResult {
    return (this.iterator ??= new IterableResult(() => this.call));
  }

  next(input?: unknown): Promise<IteratorResult<unknown>> {
    return this[Symbol.asyncIterator]().next(input);
  }

  return(value?: unknown): Promise<IteratorResult<unknown>> {
    return this[Symbol.asyncIterator]().return(value);
  }
}

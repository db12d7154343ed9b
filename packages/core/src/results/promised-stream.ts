import type { Attempt } from '../pipeline/attempt.js';
import type { CallSource } from './deferred.js';
import { iterableResult, IterableResult } from './iterable.js';
import { isBareIterable, kindOf } from './kinds.js';
import type { MethodCall } from './method-call.js';
import { observableResult } from './observable.js';

/** Reads on in a stream that a call has resolved to. The method is not called again, and nothing more is counted. */
class Sequel implements CallSource {
  constructor(
    private readonly like: MethodCall,
    private readonly stream: object,
    /** The scope of the attempt that opened the stream. Its signal may be what closes the connection. */
    private scope: Attempt | undefined,
  ) {}

  take(): MethodCall {
    const { method, self, args } = this.like;
    const call = method.newCall(self, args, null);
    call.delivery.run = { result: { value: this.stream }, scope: this.scope };
    this.scope = undefined;
    return call;
  }

  begin(call: MethodCall): void {
    call.resume();
  }

  release(): void {
    // The stream may still need what is bound to the scope, and its end cannot be seen.
  }
}

/** The value under the call's idle limit, if it is a stream. */
export function limitStream(call: MethodCall, attempt: Attempt, value: unknown): unknown {
  const kind = kindOf(value);
  if (attempt.standsIn || (kind !== 'observable' && kind !== 'iterable')) return undefined;
  const stream = value as object;
  const calls = new Sequel(call, stream, attempt);
  if (kind === 'observable') return observableResult(calls, stream);
  return !isBareIterable(stream) && interceptOnce(stream, calls) ? stream : iterableResult(calls, stream);
}

/**
 * Puts the limit on the object's next iteration. That reaches further than a view would: an SDK's stream iterates
 * itself in methods such as `toReadableStream()`.
 */
function interceptOnce(stream: object, calls: CallSource): boolean {
  const key = Symbol.asyncIterator;
  const before = Reflect.getOwnPropertyDescriptor(stream, key);
  const value = (): IterableResult => {
    if (before) Reflect.defineProperty(stream, key, before);
    else Reflect.deleteProperty(stream, key);
    return new IterableResult(calls);
  };
  return Reflect.defineProperty(stream, key, { value, writable: true, configurable: true });
}

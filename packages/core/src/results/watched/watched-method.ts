import type { Observable } from 'rxjs';
import type { AnyFunction } from '../../pipeline/call.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { WatchedCall } from '../../pipeline/watched-call.js';
import type { ResultKind } from '../kinds.js';
import { watchIterable } from './watched-iterable.js';
import { watchObservable } from './watched-observable.js';
import { follow, watchLazy, watchPromise } from './watched-thenable.js';

/** What watching needs to know of a function. */
export interface WatchedMethod {
  readonly fn: AnyFunction;
  /** The kind of result that its syntax makes certain. */
  readonly syntax: ResultKind | undefined;
  /** A run that returns a plain value is no call. */
  readonly onlyIfAsync: boolean;
  /** Nor is a run that throws. */
  readonly throwsAsHelper: boolean;
  judge(value: unknown): ResultKind;
  /** Whether a result is not for this pipeline. */
  isExempt(value: unknown): boolean;
  /** What the caller gets for such a result. */
  exempt(self: unknown, args: unknown[], value: unknown): unknown;
}

/** Calls a function whose pipeline only watches. It runs once and at once, in its caller's scope. */
export function callWatched(
  method: WatchedMethod,
  pipeline: Pipeline,
  self: unknown,
  args: unknown[],
): unknown {
  const call = new WatchedCall(pipeline);
  let value: unknown;
  try {
    value = call.apply(method.fn, self, args);
  } catch (error) {
    if (method.throwsAsHelper) call.dismiss();
    else {
      call.start();
      call.fail(error);
    }
    throw error;
  }
  if (method.syntax !== 'promise') return watchResult(method, call, self, args, value);
  call.start();
  return follow(call, value as Promise<unknown>);
}

/** What the caller gets for a value that the function has returned. Its kind decides when the call starts. */
export function watchResult(
  method: WatchedMethod,
  call: WatchedCall,
  self: unknown,
  args: unknown[],
  value: unknown,
): unknown {
  switch (method.judge(value)) {
    case 'promise':
      return watchPromise(call, value as Promise<unknown>);
    case 'lazy':
      return watchLazy(call, value as PromiseLike<unknown>);
    case 'iterable':
      return watchIterable(call, value as AsyncIterable<unknown>);
    case 'observable':
      if (!method.isExempt(value)) return watchObservable(call, value as Observable<unknown>);
      call.dismiss();
      return method.exempt(self, args, value);
    case 'plain':
      if (method.onlyIfAsync) call.dismiss();
      else {
        call.start();
        call.succeed();
      }
      return value;
  }
}

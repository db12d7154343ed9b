import { AsyncLocalStorage } from 'node:async_hooks';
import type { AnyFunction } from '../results/method.js';
import type { CallSpan } from '../runtime/tracer.js';
import { storage } from '../scope/scope.js';
import type { Attempt } from './attempt.js';
import type { Call } from './call.js';

// The fast path's two tricks. Both are about the cost of the async context.

/** Not the global, which a library may have replaced with one whose callbacks lose their context. */
const NativePromise = (async (): Promise<void> => {})().constructor;

/** Before Node 24 a store is a property of the running resource. Since then it is in a map that each change copies. */
const contextIsCopied = !('kResourceStore' in new AsyncLocalStorage());

/**
 * Runs a function in the attempt's scope. If it returns a native promise that the attempt is to follow, the
 * attempt follows it from here: see {@link isFollowed}.
 */
export function enter(call: Call, attempt: Attempt, fn: AnyFunction, args: unknown[]): unknown {
  // `run` copies the map on the way in and again on the way out. Leaving a resource copies nothing.
  return contextIsCopied
    ? call.runInAsyncScope(enterAndApply, undefined, attempt, call, fn, args)
    : storage.run(attempt, apply, call, fn, args);
}

export function isFollowed(call: Call, result: unknown): result is Promise<unknown> {
  return result instanceof NativePromise && result.constructor === NativePromise && !call.stream;
}

function enterAndApply(attempt: Attempt, call: Call, fn: AnyFunction, args: unknown[]): unknown {
  storage.enterWith(attempt);
  return apply(call, fn, args);
}

function apply(call: Call, fn: AnyFunction, args: unknown[]): unknown {
  const span = call.notes?.span;
  const result: unknown = span ? applyIn(span, fn, call.self, args) : Reflect.apply(fn, call.self, args);
  // Added inside the scope, the two handlers find their attempt in it, so all calls share them.
  if (isFollowed(call, result)) void result.then(onValue, onError);
  return result;
}

/** Apart, so that `apply` has no closure whose variables every call would allocate. */
function applyIn(span: CallSpan, fn: AnyFunction, self: unknown, args: unknown[]): unknown {
  return span.around((): unknown => Reflect.apply(fn, self, args));
}

function onValue(value: unknown): void {
  (storage.getStore() as Attempt).succeed(value);
}

function onError(error: unknown): void {
  (storage.getStore() as Attempt).failInContext(error);
}

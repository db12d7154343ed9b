import { AsyncResource } from 'node:async_hooks';
import { isContextAMap } from '../scope/context-kind.js';
import { storage, type Scope, type Store } from '../scope/scope.js';

// A trick for speed, which saves a tenth of a call on Node 24. There the async context is a map, and `run` copies it
// on the way in and again on the way out. Leaving a resource copies nothing.

function enterAndApply(
  scope: Store,
  fn: (...args: never[]) => unknown,
  self: unknown,
  args: unknown[],
): unknown {
  storage.enterWith(scope);
  return Reflect.apply(fn, self, args);
}

/** Runs a function in a scope. `context` is a resource that has the present async context. */
export function applyIn(
  context: AsyncResource | undefined,
  scope: Scope,
  fn: (...args: never[]) => unknown,
  self: unknown,
  args: unknown[],
): unknown {
  return isContextAMap && context
    ? context.runInAsyncScope(enterAndApply, undefined, scope, fn, self, args)
    : storage.run(scope, Reflect.apply, fn, self, args);
}

/** Runs a function in the present async context, with only our own store replaced. */
export function runWithStore(store: Store, fn: () => void): void {
  if (!isContextAMap || storage.getStore() === store) storage.run(store, fn);
  else new AsyncResource('TimeboxStore').runInAsyncScope(enterAndApply, undefined, store, fn, undefined, []);
}

import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { storage, type Scope } from '../scope/scope.js';

// A trick for speed, which saves a tenth of a call on Node 24. There the async context is a map, and `run` copies it
// on the way in and again on the way out. Leaving a resource copies nothing.

/** Before Node 24 `enterWith` writes to the running resource, which would keep the store. */
function resourcesForgetStores(): boolean {
  const probe = new AsyncLocalStorage<true>();
  const resource = new AsyncResource('TimeboxProbe');
  resource.runInAsyncScope(() => probe.enterWith(true));
  const isForgotten = resource.runInAsyncScope(() => probe.getStore()) === undefined;
  probe.disable();
  return isForgotten;
}

const mayEnter = resourcesForgetStores();

function enterAndApply(
  scope: Scope,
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
  return mayEnter && context
    ? context.runInAsyncScope(enterAndApply, undefined, scope, fn, self, args)
    : storage.run(scope, Reflect.apply, fn, self, args);
}

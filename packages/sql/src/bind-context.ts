import { AsyncResource } from 'node:async_hooks';

/**
 * Makes `fn` run in the current async context, wherever it is called from. `AsyncResource.bind` does that too, but on
 * Node 20 it defines properties on each function that it makes, which takes about a third of the CPU of a
 * bound `select 1`.
 */
export function bindContext<A extends unknown[], R>(fn: (...args: A) => R): (...args: A) => R {
  const resource = new AsyncResource('TimeboxCallback');
  return function (this: unknown, ...args): R {
    return resource.runInAsyncScope(fn, this, ...args);
  };
}

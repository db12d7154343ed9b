import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';

/** Before Node 24 `enterWith` writes to the running resource, which then keeps the store. */
function resourcesForgetStores(): boolean {
  const probe = new AsyncLocalStorage<true>();
  const resource = new AsyncResource('TimeboxProbe');
  resource.runInAsyncScope(() => probe.enterWith(true));
  const isForgotten = resource.runInAsyncScope(() => probe.getStore()) === undefined;
  probe.disable();
  return isForgotten;
}

/** From Node 24 on, the async context is one map that V8 carries along. Before, it is fields on each resource. */
export const isContextAMap = resourcesForgetStores();

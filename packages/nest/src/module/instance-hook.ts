import type { ModuleRef } from '@nestjs/core';
import { patchMethod } from '../application/patch.js';
import type { ProviderWrapper } from '../methods/declarations.js';

// Nest has no hook for an instance that it has just made: for each request, say, or before another module's
// `onModuleInit` calls it. So while something watches, this file wraps the method that makes them.

/** Nest's `Injector`. */
interface Injector {
  instantiateClass(
    this: Injector,
    dependencies: unknown[],
    wrapper: ProviderWrapper,
    ...rest: unknown[]
  ): Promise<unknown>;
}

/** Hears of the instances of every application in the process. */
export interface InstanceWatcher {
  /** Whether it needs to hear of this provider's instances. Where no watcher does, Nest is not delayed. Default: true. */
  wants?(wrapper: ProviderWrapper): boolean;
  beforeInstance?(wrapper: ProviderWrapper): void;
  /** `rest` has the further arguments of Nest's method, which differ among its versions. */
  afterInstance(wrapper: ProviderWrapper, instance: unknown, rest: readonly unknown[]): void;
}

const watchers = new Set<InstanceWatcher>();

function hooked(original: Injector['instantiateClass']): Injector['instantiateClass'] {
  const watched: typeof original = async function (dependencies, wrapper, ...rest) {
    for (const watcher of watchers) watcher.beforeInstance?.(wrapper);
    const instance = await original.call(this, dependencies, wrapper, ...rest);
    for (const watcher of watchers) watcher.afterInstance(wrapper, instance, rest);
    return instance;
  };
  return function (...args) {
    for (const watcher of watchers) if (watcher.wants?.(args[1]) ?? true) return watched.apply(this, args);
    return original.apply(this, args);
  };
}

/** Returns what ends the watch, or undefined if this version of Nest has no such method. */
export function watchInstances(moduleRef: ModuleRef, watcher: InstanceWatcher): (() => void) | undefined {
  const { injector } = moduleRef as unknown as { injector?: Partial<Injector> };
  return injector?.instantiateClass && watchInjector(Object.getPrototypeOf(injector) as object, watcher);
}

/** The same for the prototype of Nest's `Injector`. */
export function watchInjector(prototype: object, watcher: InstanceWatcher): () => void {
  const unhook = patchMethod(prototype as Injector, 'instantiateClass', hooked);
  watchers.add(watcher);
  return () => {
    watchers.delete(watcher);
    unhook();
  };
}

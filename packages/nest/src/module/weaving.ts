import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import { TimeboxConfigError } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import { patchMethod } from '../application/patch.js';
import type { ProviderWrapper } from '../methods/declarations.js';
import { Weaver } from '../methods/weaver.js';

// Nest has no hook for an instance that it has just made: for each request, say, or before another module's
// `onModuleInit` calls it. So while an application with rules is open, this file wraps the method that makes them.

/** Nest's `Injector`. */
interface Injector {
  instantiateClass(
    this: Injector,
    dependencies: unknown[],
    wrapper: ProviderWrapper,
    ...rest: unknown[]
  ): Promise<unknown>;
}

const open = new Set<Weaving>();

function hooked(original: Injector['instantiateClass']): Injector['instantiateClass'] {
  return async function (dependencies, wrapper, ...rest) {
    for (const weaving of open) weaving.takeDependencies(wrapper);
    const instance = await original.call(this, dependencies, wrapper, ...rest);
    for (const weaving of open) weaving.take(wrapper, instance, true);
    return instance;
  };
}

/** Shows an application's providers to its weaver, from the moment that its options are known. */
export class Weaving {
  private readonly weaver: Weaver;
  private unhook: (() => void) | undefined;
  private hasBooted = false;
  /** Kept for `finish`, whose caller closes the application if the boot fails. */
  private failure: { readonly error: unknown } | undefined;

  constructor(application: Application, modules: ModulesContainer, moduleRef: ModuleRef) {
    const { weave = [] } = application.settings;
    this.weaver = new Weaver(application, modules, weave);
    if (weave.length === 0) return;
    this.guard(() => {
      const { injector } = moduleRef as unknown as { injector?: Partial<Injector> };
      if (!injector?.instantiateClass)
        throw new TimeboxConfigError('weave does not work on this version of Nest');
      this.unhook = patchMethod(Object.getPrototypeOf(injector) as Injector, 'instantiateClass', hooked);
      open.add(this);
      this.weaver.weaveAll();
    });
  }

  take(wrapper: ProviderWrapper, instance: unknown, isFresh = false): void {
    if (this.weaver.owns(wrapper)) this.guard(() => this.weaver.weave(wrapper, instance, isFresh));
  }

  /** An asynchronous factory may have begun before the hook was there. */
  takeDependencies(wrapper: ProviderWrapper): void {
    if (this.hasBooted) return;
    const dependencies = (wrapper.getCtorMetadata() as (ProviderWrapper | undefined)[] | undefined) ?? [];
    for (const dependency of dependencies) if (dependency) this.take(dependency, dependency.instance);
  }

  /** Throws whatever keeps a rule from working. */
  finish(): void {
    this.hasBooted = true;
    if (this.failure) throw this.failure.error;
    this.weaver.finish();
  }

  close(): void {
    open.delete(this);
    this.unhook?.();
  }

  private guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      if (this.hasBooted) throw error;
      this.failure ??= { error };
    }
  }
}

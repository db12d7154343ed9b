import { Scope } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { TimeboxConfigError } from '../../../core/src/index.js';
import type { Aspect, AspectClass, AspectUse } from './aspect.js';

/** Finds an application's aspects, in whichever module provides them. */
export class AspectProviders {
  /** The number of modules in which each was not found. One that is loaded later may have it. */
  private readonly missingIn = new WeakMap<AspectClass, number>();

  /** With no modules, it serves code that runs outside any application. */
  constructor(private readonly modules: ModulesContainer | undefined) {}

  /** Undefined only for an optional aspect. `user` is the `Class.method` that needs it. */
  find({ type, optional }: AspectUse, user: string): Aspect<unknown> | undefined {
    const { modules } = this;
    if (optional && this.missingIn.get(type) === (modules?.size ?? 0)) return undefined;
    const fail = (fault: string): never => {
      throw new TimeboxConfigError(`${user} has the aspect ${type.name}, ${fault}`);
    };
    const wrapper = [...(modules?.values() ?? [])]
      .find(({ providers }) => providers.has(type))
      ?.providers.get(type);
    if (!wrapper) {
      this.missingIn.set(type, modules?.size ?? 0);
      if (optional) return undefined;
      return fail(
        modules
          ? "which no module provides. Add it to a module's providers"
          : 'but was called with no application to supply it. Import TimeboxModule, or make the aspect optional',
      );
    }
    const { isResolved, instance } = wrapper.getInstanceByContextId(STATIC_CONTEXT) as {
      isResolved?: boolean;
      instance?: Partial<Aspect<unknown>>;
    };
    // Nest keeps its first answer about a provider's dependencies, so it is asked only once it knows them.
    if (
      wrapper.scope === Scope.REQUEST ||
      wrapper.isTransient ||
      (isResolved && !wrapper.isDependencyTreeStatic())
    )
      return fail(
        'which must be a singleton, but is request-scoped or transient, or injects what is request-scoped',
      );
    if (!isResolved)
      return fail('which Nest has not made yet. Inject it into the provider that calls so early');
    return typeof instance?.around === 'function'
      ? (instance as Aspect<unknown>)
      : fail('whose provider has no method around()');
  }
}

import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { TimeboxConfigError } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { Rule } from '../application/weave-rules.js';
import type { ProviderWrapper } from '../methods/declarations.js';
import { Weaver } from '../methods/weaver.js';
import { wrapBeforeConstruction } from './early-weaving.js';
import { watchInstances, type InstanceWatcher } from './instance-hook.js';

/** Shows an application's providers to its weaver, from the moment that its options are known. */
export class Weaving implements InstanceWatcher {
  private readonly weaver: Weaver;
  private readonly rules: readonly Rule[];
  /** Those whose token's class has been wrapped. */
  private readonly factories = new WeakSet<ProviderWrapper>();
  private unhook: (() => void) | undefined;
  private hasBooted = false;
  /** Kept for `finish`, whose caller closes the application if the boot fails. */
  private failure: { readonly error: unknown } | undefined;

  constructor(application: Application, modules: ModulesContainer, moduleRef: ModuleRef) {
    const weave = (this.rules = application.settings.weave ?? []);
    this.weaver = new Weaver(application, modules, weave);
    if (weave.length === 0) return;
    this.guard(() => {
      this.unhook = watchInstances(moduleRef, this);
      if (!this.unhook) throw new TimeboxConfigError('weave does not work on this version of Nest');
      this.weaver.weaveAll();
    });
  }

  afterInstance(wrapper: ProviderWrapper, instance: unknown): void {
    this.take(wrapper, instance, true);
  }

  beforeInstance(wrapper: ProviderWrapper): void {
    this.guard(() => this.weaver.weaveIfNew(wrapper.host));
    if (wrapper.isFactory && this.weaver.owns(wrapper) && !this.factories.has(wrapper)) {
      this.factories.add(wrapper);
      wrapBeforeConstruction(this.rules, wrapper);
    }
    if (this.hasBooted) return;
    // An asynchronous factory may have begun before the hook was there.
    const dependencies = (wrapper.getCtorMetadata() as (ProviderWrapper | undefined)[] | undefined) ?? [];
    for (const dependency of dependencies)
      if (dependency)
        this.take(
          dependency,
          dependency.instance,
          dependency.getInstanceByContextId(STATIC_CONTEXT).isResolved === true,
        );
  }

  /** Throws whatever keeps a rule from working. */
  finish(): void {
    this.hasBooted = true;
    if (this.failure) throw this.failure.error;
    this.weaver.finish();
  }

  close(): void {
    this.unhook?.();
  }

  private take(wrapper: ProviderWrapper, instance: unknown, isMade: boolean): void {
    if (this.weaver.owns(wrapper)) this.guard(() => this.weaver.weave(wrapper, instance, isMade));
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

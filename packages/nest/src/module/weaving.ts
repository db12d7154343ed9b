import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import { TimeboxConfigError } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { ProviderWrapper } from '../methods/declarations.js';
import { Weaver } from '../methods/weaver.js';
import { watchInstances, type InstanceWatcher } from './instance-hook.js';

/** Shows an application's providers to its weaver, from the moment that its options are known. */
export class Weaving implements InstanceWatcher {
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
      this.unhook = watchInstances(moduleRef, this);
      if (!this.unhook) throw new TimeboxConfigError('weave does not work on this version of Nest');
      this.weaver.weaveAll();
    });
  }

  afterInstance(wrapper: ProviderWrapper, instance: unknown): void {
    this.take(wrapper, instance, true);
  }

  /** An asynchronous factory may have begun before the hook was there. */
  beforeInstance(wrapper: ProviderWrapper): void {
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
    this.unhook?.();
  }

  private take(wrapper: ProviderWrapper, instance: unknown, isFresh = false): void {
    if (this.weaver.owns(wrapper)) this.guard(() => this.weaver.weave(wrapper, instance, isFresh));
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

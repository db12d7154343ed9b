import type { ModulesContainer } from '@nestjs/core';
import type { Application } from '../application/application.js';
import { warnOfUncoveredMethods, writtenAspects } from '../methods/aspect-checks.js';
import { classOf, type ProviderWrapper } from '../methods/declarations.js';
import type { InstanceWatcher } from './instance-hook.js';

/** Gives the boot's warning of methods without their aspects to what the boot cannot see: lazy modules, and factories. */
export class LateProviders implements InstanceWatcher {
  /** Modules, and the factories that have run since the boot. */
  private readonly seen: WeakSet<object>;

  /** Make it once the application has booted. */
  constructor(
    private readonly application: Application,
    private readonly modules: ModulesContainer,
  ) {
    this.seen = new WeakSet(modules.values());
  }

  wants(wrapper: ProviderWrapper): boolean {
    const { host } = wrapper;
    if (!host || this.modules.get(host.token) !== host) return false;
    return !this.seen.has(host) || (wrapper.isFactory && !this.seen.has(wrapper));
  }

  afterInstance(wrapper: ProviderWrapper, instance: unknown): void {
    const { host } = wrapper;
    if (!host || !this.wants(wrapper)) return;
    if (wrapper.isFactory) this.check(instance);
    if (!this.seen.has(host)) for (const provider of host.providers.values()) this.check(provider.instance);
    this.seen.add(host).add(wrapper);
  }

  private check(instance: unknown): void {
    try {
      const type = typeof instance === 'object' && instance !== null ? classOf(instance) : undefined;
      if (type) warnOfUncoveredMethods(this.application, type, writtenAspects(type));
    } catch {
      // It is a proxy that will not be looked at.
    }
  }
}

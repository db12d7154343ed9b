import type { OnModuleInit } from '@nestjs/common';
import type { ContextId, ModuleRef, ModulesContainer } from '@nestjs/core';
import type { Application } from '../application/application.js';
import { markInstance } from '../application/provider-identity.js';
import { lineage, methodDeclarations, type ProviderWrapper } from '../methods/declarations.js';
import { watchInstances, type InstanceWatcher } from './instance-hook.js';

/** For what Nest has made an instance. */
interface Resolution {
  readonly contextId?: ContextId | undefined;
  /** For a transient provider, the consumer that it is injected into. */
  readonly effectiveInquirerId?: string | undefined;
}

/** Nest 10 passes a context's id and the consumer. Later versions pass one object. */
function resolutionOf([, context, consumer]: readonly unknown[]): Resolution {
  if (typeof context === 'object' && context !== null && 'contextId' in context) return context as Resolution;
  return {
    contextId: context as ContextId | undefined,
    effectiveInquirerId: (consumer as ProviderWrapper | undefined)?.id,
  };
}

/** An entry lasts as long as its provider. Nest's own ids can repeat, among lazy modules under `snapshot: true`. */
const names = new WeakMap<ProviderWrapper, string>();
let lastNumber = 0;

function nameOf(wrapper: ProviderWrapper): string {
  let name = names.get(wrapper);
  if (name === undefined) names.set(wrapper, (name = String(++lastNumber)));
  return name;
}

/** The name under which the provider's instances for different requests count as one. Undefined if they do not. */
function sharedName(wrapper: ProviderWrapper, resolution: Resolution): string | undefined {
  const { contextId, effectiveInquirerId: consumer } = resolution;
  // A durable provider has one instance for each tenant, so the instance itself stands for the tenant.
  if (!contextId || wrapper.isDependencyTreeStatic() || isDurable(wrapper, contextId)) return undefined;
  // A factory may pick one tenant's client, and the class's keys would know nothing of tenants.
  if (wrapper.isFactory) return undefined;
  if (!wrapper.isTransient) return nameOf(wrapper);
  // Each consumer may set up its own. Nest does not say whether that consumer is durable.
  return contextId.getParent || consumer === undefined ? undefined : `${nameOf(wrapper)}/${consumer}`;
}

function isDurable(wrapper: ProviderWrapper, contextId: ContextId): boolean {
  if (wrapper.isDependencyTreeDurable()) return true;
  // A strategy may also pick providers by their token.
  const home = contextId.getParent?.({ token: wrapper.token, isTreeDurable: false }) ?? contextId;
  return home !== contextId;
}

function hasWrappedMethods(start: object): boolean {
  return lineage(start).some((holder) => methodDeclarations.has(holder));
}

/** Marks each instance that has wrapped methods with the provider that it belongs to. */
export class ProviderMarking implements InstanceWatcher, OnModuleInit {
  private readonly isInstrumented: boolean;
  private hasBooted = false;

  constructor(
    application: Application,
    private readonly modules: ModulesContainer,
    moduleRef: ModuleRef,
  ) {
    const { container } = moduleRef as unknown as {
      container?: { contextOptions?: { instrument?: object } };
    };
    this.isInstrumented = container?.contextOptions?.instrument !== undefined;
    // With no hook, instances that are made later have no mark, and share nothing with each other.
    const unhook = watchInstances(moduleRef, this);
    if (unhook) application.onClose(unhook);
  }

  /** The singletons are marked only now, since Nest makes some of them before this object. */
  onModuleInit(): void {
    this.hasBooted = true;
    for (const { providers, controllers, injectables, middlewares } of this.modules.values()) {
      for (const all of [providers, controllers, injectables, middlewares])
        for (const wrapper of all.values()) this.markSingletons(wrapper);
    }
  }

  wants(wrapper: ProviderWrapper): boolean {
    if (!this.hasBooted && wrapper.isDependencyTreeStatic()) return false;
    const prototype: unknown = wrapper.metatype?.prototype;
    return wrapper.isFactory || (prototype !== undefined && hasWrappedMethods(prototype as object));
  }

  afterInstance(wrapper: ProviderWrapper, instance: unknown, rest: readonly unknown[]): void {
    const { host } = wrapper;
    // Middleware has no host.
    if (!host || this.modules.get(host.token) === host) this.mark(wrapper, instance, resolutionOf(rest));
  }

  private markSingletons(wrapper: ProviderWrapper): void {
    if (!wrapper.isDependencyTreeStatic()) return;
    const made = wrapper.isTransient ? wrapper.getStaticTransientInstances() : [wrapper];
    for (const each of made) this.mark(wrapper, each?.instance, {});
  }

  private mark(wrapper: ProviderWrapper, instance: unknown, resolution: Resolution): void {
    // An alias hands out the instance of another provider.
    if (wrapper.isAlias || typeof instance !== 'object' || instance === null) return;
    if (!methodDeclarations.has(instance) && !hasWrappedMethods(instance)) return;
    const mark = { instance, provider: sharedName(wrapper, resolution) };
    // A proxy that a factory has made may be one tenant's view of an object that others use too.
    markInstance(mark, this.isInstrumented || !wrapper.isNotMetatype);
  }
}

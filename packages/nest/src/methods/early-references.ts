import { TimeboxConfigError, type AnyFunction } from '../../../core/src/index.js';
import type { Rule } from '../application/weave-rules.js';
import { constructionSource, takesReference } from './class-source.js';
import { lineage, type Class, type Declaration, type ProviderWrapper } from './declarations.js';

// A constructor that ran before a method was wrapped may have kept the method itself, and calls of that go past the wrapper.

/** A method of a provider that has been wrapped, and the rules that select it. */
export interface Woven {
  readonly key: string;
  readonly rules: readonly Rule[];
  readonly declaration: Declaration;
}

/** Does `this.find = this.find.bind(this)` again. Returns false if the instance is frozen with the old function. */
function rebind(instance: object, { prototype }: Class, { key, declaration }: Woven): boolean {
  // Someone's wrapper may have another name than the method.
  const names = [key, ...declaration.levels.map(({ fn }) => fn.name)].map((name) => `bound ${name}`);
  const holder = lineage(instance).find((it) => {
    const own: unknown = Object.getOwnPropertyDescriptor(it, key)?.value;
    return typeof own === 'function' && names.includes(own.name);
  });
  return !holder || Reflect.set(holder, key, (Reflect.get(prototype, key) as AnyFunction).bind(holder));
}

/** Mends what can be mended in an instance that may be older than a method's wrapper. Throws if an aspect could still be skipped. */
export function catchUp(provider: ProviderWrapper, instance: object, type: Class, method: Woven): void {
  const { key, rules, declaration } = method;
  const { woven, isLate } = declaration.levels[declaration.levels.length - 1];
  // A value was made before the boot. So may have been what a factory returns.
  const isOlder = woven && (isLate || (provider.isNotMetatype && !provider.isFactory));
  if (!isOlder && !(woven && provider.isFactory)) return;
  const isRebound = rebind(instance, type, method);
  if (!isOlder || rules.every(({ declared }) => !declared.aspects)) return;
  if (isRebound && !takesReference(constructionSource(type), key)) return;
  throw new TimeboxConfigError(
    `weave cannot reach every call of ${type.name}.${key}, since its constructor took this.${key} before ` +
      `the method could be wrapped. Write (...args) => this.${key}(...args) there, or decorate the method`,
  );
}

import type { ModulesContainer } from '@nestjs/core';
import { Injector } from '@nestjs/core/injector/injector.js';
import { isRecord } from '../../../core/src/index.js';
import { parseWeave, type Rule } from '../application/weave-rules.js';
import type { ProviderWrapper } from '../methods/declarations.js';
import { isOutOfReach, methodNames, namesOf, rulesOfMethod, rulesSelecting } from '../methods/reach.js';
import { wrapWoven } from '../methods/wrap.js';
import { watchInjector } from './instance-hook.js';

/**
 * Wraps the methods of the class that a provider is about to make, so that a method which its constructor binds is the
 * wrapper. The wrapper only passes calls on, until a weaver has linked the instance.
 */
export function wrapBeforeConstruction(rules: readonly Rule[], wrapper: ProviderWrapper): void {
  // A factory usually makes what its token names.
  const type: unknown = wrapper.isFactory ? wrapper.token : wrapper.metatype;
  if (typeof type !== 'function' || !isRecord(type.prototype)) return;
  const prototype = type.prototype as object;
  const bare = Object.create(prototype) as object;
  const selecting = rulesSelecting(rules, wrapper, bare);
  if (selecting.length === 0 || isOutOfReach(wrapper, bare)) return;
  const [className] = namesOf(wrapper, bare);
  for (const key of methodNames(bare, type)) {
    if (rulesOfMethod(selecting, className, prototype, key).length > 0)
      wrapWoven(prototype, key, { isLoose: false, isLate: false });
  }
}

function hasFactory(modules: ModulesContainer, factory: object): boolean {
  return [...modules.values()].some(({ providers }) =>
    [...providers.values()].some(({ metatype }) => metatype === factory),
  );
}

/**
 * Nest makes providers side by side, some of them before the module's own. `forRoot` knows its rules sooner, so it has
 * classes wrapped from then on. Returns what ends that.
 *
 * @param factory - A provider's factory that only the applications which import this very `forRoot()` have.
 */
export function weaveEarly(options: unknown, factory: object): () => void {
  let rules: Rule[] = [];
  try {
    if (isRecord(options) && options.weave !== undefined) rules = parseWeave(options.weave, 'weave');
  } catch {
    // The boot reports it.
  }
  if (rules.length === 0) return () => undefined;
  const answers = new WeakMap<ModulesContainer, boolean>();
  const isOurs = ({ host, token }: ProviderWrapper): boolean => {
    const modules = (
      host as { container?: { getModules(): ModulesContainer } } | undefined
    )?.container?.getModules();
    if (!modules || (!host?.providers.has(token) && !host?.controllers.has(token))) return false;
    if (!answers.has(modules)) answers.set(modules, hasFactory(modules, factory));
    return answers.get(modules) === true;
  };
  return watchInjector(Injector.prototype, {
    beforeInstance: (wrapper) => void (isOurs(wrapper) && wrapBeforeConstruction(rules, wrapper)),
    afterInstance: () => undefined,
  });
}

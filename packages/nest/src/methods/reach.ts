import { types } from 'node:util';
import { ApplicationConfig, ModuleRef } from '@nestjs/core';
import { LIFECYCLE_HOOKS, Pattern } from '../../../core/src/index.js';
import { aspectClasses } from '../application/aspect.js';
import { isOwnModule } from '../application/own-module.js';
import type { Rule } from '../application/weave-rules.js';
import { sourceOf } from './class-source.js';
import { classOf, methodsOn, type Class, type ProviderWrapper } from './declarations.js';
import { metadataReader } from './method-metadata.js';

// Which providers and methods the rules of `weave` reach.

/** nestjs-cls provides these in every application. They stand for the request, and are no services. */
const REQUEST_PROXIES = ['CLS_REQ', 'CLS_RES', 'CLS_CTX'];

export function nameOf(token: unknown): string | undefined {
  if (typeof token === 'symbol') return token.description;
  return typeof token === 'function' ? token.name : String(token);
}

/** Nest's own providers and ours, aspects, and data such as a Map, whose class is everyone's. */
export function isOutOfReach({ host, token }: ProviderWrapper, instance: object): boolean {
  if (!host || token === host.metatype || host.metatype.name === 'InternalCoreModule') return true;
  if (instance instanceof ModuleRef || instance instanceof ApplicationConfig) return true;
  const type = classOf(instance);
  return (
    isOwnModule(host.metatype) ||
    aspectClasses.has(token as object) ||
    (type !== undefined && (aspectClasses.has(type) || sourceOf(type).endsWith('[native code] }')))
  );
}

/** The names by which a rule can select a provider: that of its class first. */
export function namesOf({ token }: ProviderWrapper, instance: object): string[] {
  return [classOf(instance)?.name, nameOf(token)].filter((name): name is string => Boolean(name));
}

/** The rules whose `classes` select the provider. */
export function rulesSelecting(rules: readonly Rule[], wrapper: ProviderWrapper, instance: object): Rule[] {
  const names = namesOf(wrapper, instance);
  return rules.filter(({ classes }) =>
    classes.some((it) =>
      it instanceof Pattern
        ? names.some((name) => it.matches(name))
        : wrapper.token === it || instance instanceof it,
    ),
  );
}

/** The names of the methods of a class's instances, or of an object that has no class. No lifecycle hook is among them. */
export function methodNames(instance: object, type: Class | undefined): string[] {
  const names = type
    ? [...methodsOn(type.prototype).keys()]
    : Object.entries(Object.getOwnPropertyDescriptors(instance))
        .filter(
          ([, { value }]) => typeof value === 'function' && !sourceOf(value as object).startsWith('class'),
        )
        .map(([name]) => name);
  return names.filter((name) => !LIFECYCLE_HOOKS.has(name));
}

/** Of a provider's rules, those that select one method. `owner` is the object on which that is looked up. */
export function rulesOfMethod(rules: readonly Rule[], className: string, owner: object, key: string): Rule[] {
  return rules.filter((rule) => rule.selects(className, key) && rule.admits(metadataReader(owner, key)));
}

/** Whether a factory has given a proxy with nothing behind it yet, as nestjs-cls does for each request's object. */
export function isStandIn({ token, isFactory }: ProviderWrapper, instance: unknown): boolean {
  // A value that is such a proxy is a test's mock.
  if (!isFactory || !types.isProxy(instance)) return false;
  const proxy = instance as object;
  try {
    if (Reflect.ownKeys(proxy).length === 0 && !classOf(proxy)) return true;
    // Nest's `instrument` makes a proxy of whatever a factory gives, which may be any object that fits the token.
    return typeof token === 'function' && typeof proxy === 'function';
  } catch {
    return true;
  }
}

/** The rules that would have reached some method of the object behind a stand-in. */
export function rulesOfStandIn(rules: readonly Rule[], wrapper: ProviderWrapper): Rule[] {
  const { token } = wrapper;
  const name = nameOf(token) ?? '';
  const like = (typeof token === 'function' ? Object.create(token.prototype as object) : {}) as object;
  if (REQUEST_PROXIES.includes(name) || isOutOfReach(wrapper, like)) return [];
  const selecting = rulesSelecting(rules, wrapper, like);
  const type = classOf(like);
  // Behind a text or a symbol there may be any methods.
  if (!type) return selecting.filter((rule) => rule.maySelect(name));
  const ofMethods = methodNames(like, type).flatMap((key) =>
    rulesOfMethod(selecting, name, type.prototype, key),
  );
  return [...new Set(ofMethods)];
}

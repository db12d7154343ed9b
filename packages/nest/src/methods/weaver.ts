import { types } from 'node:util';
import { ApplicationConfig, ModuleRef, type ModulesContainer } from '@nestjs/core';
import {
  BUNDLED_NAMES,
  LIFECYCLE_HOOKS,
  Pattern,
  TimeboxConfigError,
  type AnyFunction,
} from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import { aspectClasses } from '../application/aspect.js';
import { linkTo, linkWoven, wovenLinkOf, type Link } from '../application/link.js';
import { isOwnModule } from '../application/own-module.js';
import type { Rule } from '../application/weave-rules.js';
import { coverageOf } from './callables.js';
import { classOf, declarationsOf, methodsOn, type Class, type ProviderWrapper } from './declarations.js';
import { wrapWoven } from './wrap.js';

const sourceOf = (fn: object): string => Function.prototype.toString.call(fn);

function nameOf(token: unknown): string | undefined {
  if (typeof token === 'symbol') return token.description;
  return typeof token === 'function' ? token.name : String(token);
}

/** Nest's own providers and ours, and aspects. */
function isOutOfReach({ host, token }: ProviderWrapper, instance: object): boolean {
  if (!host || token === host.metatype || host.metatype.name === 'InternalCoreModule') return true;
  if (instance instanceof ModuleRef || instance instanceof ApplicationConfig) return true;
  return (
    isOwnModule(host.metatype) ||
    aspectClasses.has(token as object) ||
    aspectClasses.has(classOf(instance) ?? Object)
  );
}

/** The names of the methods of a class's instances, or of an object that has no class. */
function methodNames(instance: object, type: Class | undefined): string[] {
  if (type) return [...methodsOn(type.prototype).keys()];
  return Object.entries(Object.getOwnPropertyDescriptors(instance))
    .filter(([, { value }]) => typeof value === 'function' && !sourceOf(value as object).startsWith('class'))
    .map(([name]) => name);
}

/** `this.find = this.find.bind(this)`, in a constructor that ran before the method was wrapped, goes past the wrapper. */
function rebind(instance: object, { weave }: Link): void {
  for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(instance))) {
    const isBound = typeof value === 'function' && (value as AnyFunction).name === `bound ${key}`;
    if (!isBound || !weave?.rules.some((rule) => rule.selects(weave.className, key))) continue;
    const method: unknown = Reflect.get(Object.getPrototypeOf(instance) as object, key);
    if (typeof method === 'function') Reflect.set(instance, key, method.bind(instance));
  }
}

/**
 * Applies one application's rules to its providers. A method is wrapped where it is defined, since Nest reads
 * handlers there. The wrapper acts only for the instances that a weaver has linked.
 */
export class Weaver {
  private readonly unmatched: Set<Rule>;
  /** By name and rules. */
  private readonly links = new Map<string, Link>();
  /** The links for which each class has been wrapped. */
  private readonly wrapped = new WeakMap<object, Set<Link>>();

  constructor(
    private readonly application: Application,
    private readonly modules: ModulesContainer,
    private readonly rules: readonly Rule[],
  ) {
    this.unmatched = new Set(rules);
  }

  /** Takes what is there. For a class that Nest has yet to construct, that is a bare object with its prototype. */
  weaveAll(): void {
    if (this.rules.length === 0) return;
    for (const wrapper of this.wrappers()) {
      const transients = wrapper.getStaticTransientInstances().map((it): unknown => it?.instance);
      for (const instance of [wrapper.instance as unknown, ...transients]) this.weave(wrapper, instance);
    }
  }

  /** Once every singleton is there. Throws for a rule that matches nothing. */
  finish(): void {
    if (this.rules.length === 0) return;
    this.weaveAll();
    for (const wrapper of this.wrappers()) {
      if (wrapper.isFactory && (wrapper.isTransient || !wrapper.isDependencyTreeStatic()))
        this.anticipate(wrapper);
      // A value that is such a proxy is a test's mock.
      else if (wrapper.isFactory) this.checkStandIn(wrapper);
      this.checkExcept(wrapper);
    }
    const [rule] = this.unmatched;
    if (rule)
      throw new TimeboxConfigError(
        `${rule.description} matches no method of any provider or controller. ${BUNDLED_NAMES}`,
      );
  }

  /** Whether a provider or controller is this application's. */
  owns({ host, token }: ProviderWrapper): boolean {
    if (!host || this.modules.get(host.token) !== host) return false;
    return host.providers.has(token) || host.controllers.has(token);
  }

  /** `isFresh` says that Nest has only just made the instance. */
  weave(wrapper: ProviderWrapper, instance: unknown, isFresh = false): void {
    if (typeof instance !== 'object' || instance === null) return;
    const type = classOf(instance);
    const names = [type?.name, nameOf(wrapper.token)].filter((name): name is string => Boolean(name));
    let rules = this.select(names, (selector) => wrapper.token === selector || instance instanceof selector);
    // A Map or an array is data, and its class is everyone's.
    if (
      rules.length === 0 ||
      isOutOfReach(wrapper, instance) ||
      (type && sourceOf(type).endsWith('[native code] }'))
    )
      return;

    const earlier = wovenLinkOf(instance);
    const className =
      (earlier?.application === this.application && earlier.weave?.className) || names[0] || 'Anonymous';
    // One object may be provided under several tokens.
    if (earlier?.application === this.application)
      rules = this.rules.filter((rule) => rules.includes(rule) || earlier.weave?.rules.includes(rule));
    else if (earlier && !earlier.application.runtime.closing) {
      this.application.runtime.log.always(
        `${className} is one object in two open applications, and now has only the later one's weave`,
      );
    }
    const link = this.linkFor(className, rules);
    if (earlier === link) return;
    const wasWrapped = this.wrapped.get(type?.prototype ?? instance)?.has(link) === true;
    this.wrap(instance, type, link);
    if (type && !(isFresh && wasWrapped)) rebind(instance, link);
    linkWoven(instance, link);
  }

  private select(
    names: readonly string[],
    isOf: (type: Exclude<Rule['classes'][number], Pattern>) => boolean,
  ): Rule[] {
    return this.rules.filter(({ classes }) =>
      classes.some((it) => (it instanceof Pattern ? names.some((name) => it.matches(name)) : isOf(it))),
    );
  }

  private wrap(instance: object, type: Class | undefined, link: Link): void {
    const { className = '', rules = [] } = link.weave ?? {};
    const holder = type?.prototype ?? instance;
    const done = this.wrapped.get(holder) ?? new Set();
    if (done.has(link)) return;
    for (const key of methodNames(instance, type)) {
      const selecting = LIFECYCLE_HOOKS.has(key) ? [] : rules.filter((rule) => rule.selects(className, key));
      if (selecting.length === 0) continue;
      if (wrapWoven(holder, key, !type)) for (const rule of selecting) this.unmatched.delete(rule);
      else this.cannotReach(`${className}.${key}`, 'it is frozen', selecting);
    }
    this.wrapped.set(holder, done.add(link));
    if (type && link.weave) this.application.wovenClasses.set(type, link.weave);
  }

  /** `classes` takes a token's name and `except` does not, so a method that was meant to be left out would be woven. */
  private checkExcept(wrapper: ProviderWrapper): void {
    const instance: unknown = wrapper.instance;
    if (typeof instance !== 'object' || instance === null) return;
    const link = wovenLinkOf(instance);
    if (link?.application !== this.application || !link.weave) return;
    const { className, rules } = link.weave;
    const token = nameOf(wrapper.token) ?? className;
    for (const key of methodNames(instance, classOf(instance))) {
      const rule = rules.find((it) => it.selects(className, key) && !it.selects(token, key));
      if (!rule || LIFECYCLE_HOOKS.has(key)) continue;
      throw new TimeboxConfigError(
        `${rule.description} has ${token}.${key} in except, but ${token} is a token. Name its class: '${className}.${key}'`,
      );
    }
  }

  /** A provider that stands for its class and is no instance of it, as nestjs-cls's proxies are. */
  private checkStandIn({ token, instance }: ProviderWrapper): void {
    if (
      typeof token !== 'function' ||
      !types.isProxy(instance) ||
      instance instanceof token ||
      aspectClasses.has(token)
    )
      return;
    const { name, prototype } = token as Class;
    const keys = [...methodsOn(prototype).keys()].filter((key) => !LIFECYCLE_HOOKS.has(key));
    const rules = this.select([name], (it) => it === token).filter((rule) =>
      keys.some((key) => rule.selects(name, key)),
    );
    if (rules.length > 0) this.cannotReach(name, 'its provider gives a proxy in place of an instance', rules);
  }

  /** An aspect may guard something, so the application must not run without it. */
  private cannotReach(what: string, why: string, rules: readonly Rule[]): void {
    const message = `weave cannot reach ${what}, since ${why}. Decorate it, or leave it out with except`;
    if (rules.some(({ declared }) => declared.aspects)) throw new TimeboxConfigError(message);
    this.application.runtime.log.warn(`weave ${what}`, () => message);
  }

  /** A factory that runs for each request has made nothing yet, so its token has to tell. */
  private anticipate(wrapper: ProviderWrapper): void {
    const { token } = wrapper;
    if (typeof token === 'function') {
      const standIn = Object.create(token.prototype as object) as object;
      this.weave(wrapper, standIn);
      const weave = wovenLinkOf(standIn)?.weave;
      for (const declaration of weave ? declarationsOf(standIn) : [])
        coverageOf(this.application, declaration, token, weave);
    }
    for (const rule of this.select([nameOf(token) ?? ''], (it) => it === token)) this.unmatched.delete(rule);
  }

  private linkFor(className: string, rules: readonly Rule[]): Link {
    const key = `${rules.map(({ index }) => index).join()} ${className}`;
    let link = this.links.get(key);
    if (!link)
      this.links.set(key, (link = linkTo(this.application, { className, rules, operations: new Map() })));
    return link;
  }

  private wrappers(): ProviderWrapper[] {
    return [...this.modules.values()].flatMap(({ providers, controllers }) => [
      ...providers.values(),
      ...controllers.values(),
    ]);
  }
}

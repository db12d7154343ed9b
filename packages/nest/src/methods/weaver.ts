import type { ModulesContainer } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import { BUNDLED_NAMES, TimeboxConfigError } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import { linkTo, linkWoven, markWoven, wovenLinkOf, type Link } from '../application/link.js';
import type { Rule } from '../application/weave-rules.js';
import { coverageOf } from './callables.js';
import { classOf, declarationsOf, type Class, type ProviderWrapper } from './declarations.js';
import { catchUp, type Woven } from './early-references.js';
import {
  isOutOfReach,
  isStandIn,
  methodNames,
  nameOf,
  namesOf,
  rulesOfMethod,
  rulesOfStandIn,
  rulesSelecting,
} from './reach.js';
import { coverStrayCalls, noteUnmarkedInstance } from './stray-calls.js';
import { wrapWoven } from './wrap.js';

/** One of Nest's modules. */
type Host = NonNullable<ProviderWrapper['host']>;

/**
 * Applies one application's rules to its providers. A method is wrapped where it is defined, since Nest reads
 * handlers there. The wrapper acts for the instances that a weaver has linked, and for stray calls.
 */
export class Weaver {
  private readonly unmatched: Set<Rule>;
  /** By provider: what its links are kept under. It is the class of its first instance, or else the provider itself. */
  private readonly homes = new WeakMap<ProviderWrapper, object>();
  /** By home, then by name and rules. Classes that only share a name must not share a breaker. */
  private readonly links = new WeakMap<object, Map<string, Link>>();
  /** What has been wrapped on each prototype or object, by link. */
  private readonly wrapped = new WeakMap<object, Map<Link, readonly Woven[]>>();
  private readonly seenModules = new WeakSet<Host>();
  /** What has been warned of. Providers and their methods bound it. */
  private readonly unreachable = new Set<string>();

  constructor(
    private readonly application: Application,
    private readonly modules: ModulesContainer,
    private readonly rules: readonly Rule[],
  ) {
    this.unmatched = new Set(rules);
  }

  /** Takes what is there. For a class that Nest has yet to construct, that is a bare object with its prototype. */
  weaveAll(): void {
    if (this.rules.length > 0) for (const host of this.modules.values()) this.weaveModule(host);
  }

  /** Takes the values and prototypes of a module that has been loaded lazily, before Nest makes its first provider. */
  weaveIfNew(host: Host | undefined): void {
    if (host && !this.seenModules.has(host) && this.modules.get(host.token) === host) this.weaveModule(host);
  }

  /** Once every singleton is there. Throws for a rule that matches nothing. */
  finish(): void {
    if (this.rules.length === 0) return;
    this.weaveAll();
    for (const wrapper of [...this.modules.values()].flatMap(wrappersOf)) {
      if (wrapper.isFactory && (wrapper.isTransient || !wrapper.isDependencyTreeStatic()))
        this.anticipate(wrapper);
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

  /** `isMade` is false for the bare object that stands for an instance until Nest has made one. */
  weave(wrapper: ProviderWrapper, instance: unknown, isMade: boolean): void {
    if (isStandIn(wrapper, instance)) {
      const why = 'its provider gives a proxy in place of an instance';
      return this.cannotReach(nameOf(wrapper.token) ?? '', why, rulesOfStandIn(this.rules, wrapper));
    }
    if (typeof instance !== 'object' || instance === null) return;
    const rules = rulesSelecting(this.rules, wrapper, instance);
    if (rules.length === 0 || isOutOfReach(wrapper, instance)) return;

    const earlier = wovenLinkOf(instance);
    const link = this.linkFor(wrapper, instance, rules, earlier);
    if (earlier === link) return;
    const type = classOf(instance);
    const woven = this.wrap(instance, type, link, isMade);
    linkWoven(instance, link);
    if (!type || woven.length === 0) return;
    if (!markWoven(instance, type.prototype, link)) noteUnmarkedInstance(this.application, type, 'frozen');
    // With `forwardRef`, Nest copies the instance that it has made, whose own functions still have that as `this`.
    if (wrapper.forwardRef) noteUnmarkedInstance(this.application, type, 'copied');
    if (isMade) for (const method of woven) catchUp(wrapper, instance, type, method);
  }

  private weaveModule(host: Host): void {
    this.seenModules.add(host);
    for (const wrapper of wrappersOf(host)) {
      const hosts = [
        wrapper.getInstanceByContextId(STATIC_CONTEXT),
        ...wrapper.getStaticTransientInstances(),
      ];
      for (const it of hosts) this.weave(wrapper, it?.instance, it?.isResolved === true);
    }
  }

  private wrap(instance: object, type: Class | undefined, link: Link, isMade: boolean): readonly Woven[] {
    const { className = '', rules: all = [] } = link.weave ?? {};
    const holder = type?.prototype ?? instance;
    const done = this.wrapped.get(holder) ?? new Map<Link, readonly Woven[]>();
    const known = done.get(link);
    if (known) return known;
    const woven: Woven[] = [];
    for (const key of methodNames(instance, type)) {
      const rules = rulesOfMethod(all, className, holder, key);
      if (rules.length === 0) continue;
      const declaration = wrapWoven(holder, key, { isLoose: !type, isLate: isMade });
      if (!declaration) {
        this.cannotReach(`${className}.${key}`, 'it is frozen', rules);
        continue;
      }
      woven.push({ key, rules, declaration });
      for (const rule of rules) this.unmatched.delete(rule);
      if (type) coverStrayCalls(declaration, type, link, rules);
    }
    this.wrapped.set(holder, done.set(link, woven));
    if (type && link.weave) this.application.wovenClasses.set(type, link.weave);
    return woven;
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
      if (!rule) continue;
      throw new TimeboxConfigError(
        `${rule.description} has ${token}.${key} in except, but ${token} is a token. Name its class: '${className}.${key}'`,
      );
    }
  }

  /** An aspect may guard something, so the application must not run without it. */
  private cannotReach(what: string, why: string, rules: readonly Rule[]): void {
    if (rules.length === 0) return;
    const message = `weave cannot reach ${what}, since ${why}. Leave it out with except, and decorate it if it needs the rule`;
    if (rules.some(({ declared }) => declared.aspects)) throw new TimeboxConfigError(message);
    if (!this.unreachable.has(what)) this.application.runtime.log.warn(`weave ${what}`, () => message);
    this.unreachable.add(what);
  }

  /** A factory that runs for each request has made nothing yet, so its token has to tell. */
  private anticipate(wrapper: ProviderWrapper): void {
    const { token } = wrapper;
    const standIn = (typeof token === 'function' ? Object.create(token.prototype as object) : {}) as object;
    if (typeof token === 'function') {
      this.weave(wrapper, standIn, false);
      const weave = wovenLinkOf(standIn)?.weave;
      for (const declaration of weave ? declarationsOf(standIn) : [])
        coverageOf(this.application, declaration, token, weave);
    }
    for (const rule of rulesSelecting(this.rules, wrapper, standIn))
      if (rule.maySelect(nameOf(token) ?? '')) this.unmatched.delete(rule);
  }

  private linkFor(
    wrapper: ProviderWrapper,
    instance: object,
    selecting: Rule[],
    earlier: Link | undefined,
  ): Link {
    const own = earlier?.application === this.application ? earlier.weave : undefined;
    const className = own?.className ?? namesOf(wrapper, instance)[0] ?? 'Anonymous';
    if (earlier && !own && !earlier.application.runtime.closing) {
      this.application.runtime.log.always(
        `${className} is one object in two open applications, and now has only the later one's weave`,
      );
    }
    // One object may be provided under several tokens.
    if (earlier && own && selecting.every((rule) => own.rules.includes(rule))) return earlier;
    const rules = this.rules.filter((rule) => selecting.includes(rule) || own?.rules.includes(rule));

    // A factory may make a new class for each request, so only its first one counts.
    const home = this.homes.get(wrapper) ?? classOf(instance) ?? wrapper;
    const links = this.links.get(home) ?? new Map<string, Link>();
    this.homes.set(wrapper, home);
    this.links.set(home, links);
    const key = `${rules.map(({ index }) => index).join()} ${className}`;
    const link = links.get(key) ?? linkTo(this.application, { className, rules, operations: new Map() });
    links.set(key, link);
    return link;
  }
}

function wrappersOf({ providers, controllers }: Host): ProviderWrapper[] {
  return [...providers.values(), ...controllers.values()];
}

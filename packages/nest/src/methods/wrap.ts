import 'reflect-metadata';
import { Inject, Optional } from '@nestjs/common';
import { LIFECYCLE_HOOKS, type AnyFunction } from '../../../core/src/index.js';
import { Application } from '../application/application.js';
import { isLink, LINK, WOVEN, wovenLinkOf, type Link } from '../application/link.js';
import type { Weave } from '../application/weave-rules.js';
import type { Invoker } from './advice.js';
import { coverageOf } from './callables.js';
import {
  classDeclarations,
  classesOf,
  declarationsOn,
  lineage,
  methodDeclarations,
  methodsOn,
  type Class,
  type Declaration,
  type Level,
} from './declarations.js';
import { strayRulesFor } from './stray-calls.js';

/**
 * The level at which a decorator on `fn` stands. Our decorators share one wrapper until someone else's comes between
 * them. It is told by identity: such a wrapper may copy our metadata, or be a proxy of ours.
 */
export function levelAround(
  holder: object,
  key: string | symbol,
  fn: AnyFunction,
  { woven = false, isLate = false } = {},
): Level {
  const declaration = methodDeclarations.get(holder)?.get(key) ?? declare(holder, key);
  if (!woven && typeof holder !== 'function') injectLink(holder);
  const outermost = declaration.levels.at(-1);
  if (outermost?.wrapper === fn && !outermost.woven) return outermost;
  const dispatch = dispatcher(declaration, declaration.levels.length);
  const level: Level = {
    fn,
    layer: {},
    woven,
    isLate,
    isWoven: false,
    // A function in an object may be anything, such as a constructor or a mock. A proxy keeps all of that.
    wrapper: declaration.isLoose
      ? new Proxy(fn, { apply: (_fn, self, args): unknown => Reflect.apply(dispatch, self, args) })
      : likeOriginal(dispatch, fn),
  };
  declaration.levels.push(level);
  return level;
}

/** Puts a wrapper of ours outermost on each method that a class's decorator covers. */
export function wrapMethodsOf({ prototype }: Class): void {
  for (const [key, { holder, descriptor }] of methodsOn(prototype)) {
    const known = methodDeclarations.get(holder)?.get(key);
    const fn = descriptor.value as AnyFunction;
    const outermost = known?.levels.at(-1);
    if (LIFECYCLE_HOOKS.has(key) || (outermost?.wrapper === fn && !outermost.woven)) continue;
    // An inherited method is wrapped on this class's prototype, so its base class and siblings stay as they are.
    if (known && holder !== prototype) declare(prototype, key, known);
    Object.defineProperty(prototype, key, {
      ...descriptor,
      value: levelAround(prototype, key, fn).wrapper,
    });
  }
}

/** The same for one method that a rule of `weave` selects. Undefined if `target` cannot be changed. */
export function wrapWoven(
  target: object,
  key: string,
  { isLoose, isLate }: { isLoose: boolean; isLate: boolean },
): Declaration | undefined {
  const holder = isLoose ? target : (lineage(target).find((it) => Object.hasOwn(it, key)) as object);
  const descriptor = Object.getOwnPropertyDescriptor(holder, key) as PropertyDescriptor;
  const fn = descriptor.value as AnyFunction;
  const known = methodDeclarations.get(holder)?.get(key);
  if (known?.levels.at(-1)?.wrapper === fn) return known;
  if (holder === target ? !descriptor.writable && !descriptor.configurable : !Object.isExtensible(target))
    return undefined;
  if (!known || holder !== target) declare(target, key, known, isLoose);
  const { wrapper } = levelAround(target, key, fn, { woven: true, isLate });
  const isDone = Reflect.defineProperty(target, key, { ...descriptor, value: wrapper });
  return isDone ? methodDeclarations.get(target)?.get(key) : undefined;
}

/**
 * The same for the decorated methods of a class that only inherits its class's decorators. No decorator of ours has
 * run since other people's wrapped them.
 */
export function wrapMethodsOfHeir(type: Class, isLate = true): void {
  if (classDeclarations.has(type) || classesOf(type).length === 0) return;
  for (const { holder, key, levels } of declarationsOn(type.prototype)) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, key);
    const fn: unknown = descriptor?.value;
    const heir = holder.constructor;
    if (typeof fn !== 'function' || fn === levels.at(-1)?.wrapper || '_isMockFunction' in fn) continue;
    if (levels.every(({ woven }) => woven) || classDeclarations.has(heir) || classesOf(heir).length === 0)
      continue;
    Object.defineProperty(holder, key, {
      ...descriptor,
      value: levelAround(holder, key, fn as AnyFunction, { isLate }).wrapper,
    });
  }
}

function declare(
  holder: object,
  key: string | symbol,
  inherited?: Declaration,
  isLoose = false,
): Declaration {
  let declared = methodDeclarations.get(holder);
  if (!declared) methodDeclarations.set(holder, (declared = new Map<string | symbol, Declaration>()));
  const returnType =
    inherited?.returnType ?? ((): unknown => Reflect.getOwnMetadata('design:returntype', holder, key));
  const declaration = {
    holder,
    key,
    own: inherited?.own ?? false,
    isLoose,
    returnType,
    levels: [...(inherited?.levels ?? [])],
  };
  declared.set(key, declaration);
  return declaration;
}

const injected = new WeakSet<object>();

/** Has Nest put the link to its application on each instance, in any injection scope, if there is a module. */
function injectLink(prototype: object): void {
  if (injected.has(prototype)) return;
  injected.add(prototype);
  Inject(LINK)(prototype, LINK);
  Optional()(prototype, LINK);
}

function dispatcher(declaration: Declaration, index: number): AnyFunction {
  const { holder, isLoose } = declaration;
  const isStatic = typeof holder === 'function';
  const home = (isStatic ? holder : isLoose ? Object : holder.constructor) as Class;
  // Nearly every method only ever meets one application and one class, so remembering the last saves the lookups.
  let lastLink: Link | undefined;
  let lastApplication: Application | undefined;
  let lastType: unknown;
  let lastWeave: Weave | undefined;
  let callable: Invoker | undefined;

  return function (this: { [LINK]?: unknown; [WOVEN]?: unknown } | undefined, ...args: unknown[]): unknown {
    let link: unknown = wovenLinkOf(isLoose ? holder : this);
    let type: unknown = isStatic ? this : this?.constructor;
    if (link === undefined && declaration.levels[index].isWoven) {
      const mark = this?.[WOVEN];
      const stray = isLink(mark) ? undefined : strayRulesFor(declaration, this);
      link = isLink(mark) ? mark : stray?.link;
      type = stray?.type ?? type;
    }
    link ??= this?.[LINK];
    // A testing module's `useMocker` injects a mock in place of a link that no module provides.
    if (link !== lastLink) lastLink = isLink(link) ? link : undefined;
    const application = lastLink?.application ?? Application.latest;
    const weave = lastLink?.weave;
    if (application !== lastApplication || type !== lastType || weave !== lastWeave) {
      // `this` can be anything when the method has been taken off its object.
      const isHeir =
        !isLoose && typeof type === 'function' && type.prototype instanceof (home as AnyFunction);
      callable = callableFor(application, declaration, index, isHeir ? (type as Class) : home, weave);
      lastWeave = weave;
      lastApplication = application;
      lastType = type;
    }
    return callable ? callable.call(this, args) : Reflect.apply(declaration.levels[index].fn, this, args);
  };
}

function callableFor(
  application: Application,
  declaration: Declaration,
  index: number,
  type: Class,
  weave: Weave | undefined,
): Invoker | undefined {
  const { holder, key, levels } = declaration;
  if (typeof holder === 'function') return coverageOf(application, declaration, type)?.callables[index];
  wrapMethodsOfHeir(type);
  // A subclass may have put further levels around this one.
  const whole = lineage(type.prototype)
    .map((prototype) => methodDeclarations.get(prototype)?.get(key))
    .find((other) => other?.levels[index] === levels[index]);
  return coverageOf(application, whole ?? declaration, type, weave)?.callables[index];
}

/** Nest, Swagger and others keep what they know of a method on its function. */
function likeOriginal(wrapper: AnyFunction, original: AnyFunction): AnyFunction {
  for (const [key, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(original))) {
    if (!['prototype', 'arguments', 'caller'].includes(key)) Object.defineProperty(wrapper, key, descriptor);
  }
  for (const key of Reflect.getOwnMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  }
  // Some libraries treat a method by whether it is `async`.
  return Object.setPrototypeOf(wrapper, Object.getPrototypeOf(original) as object) as AnyFunction;
}

import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import type { AnyFunction } from '../../../core/src/index.js';
import type { Declared } from '../application/declared.js';
import type { Class } from '../transports/handlers.js';

export type { Class };

/** What Nest keeps for each provider or controller. */
export type ProviderWrapper = InstanceWrapper;

/** One wrapper of ours, and what the decorators that share it have said. */
export interface Level extends Declared {
  /** What it wraps: the method, or someone else's wrapper around the level below. */
  readonly fn: AnyFunction;
  readonly wrapper: AnyFunction;
  /** It is there only for rules of `weave`. */
  readonly woven: boolean;
  /** It was added when an instance existed already, so someone may hold the function beneath it, and call that. */
  readonly isLate: boolean;
  /** Some application's rules reach its method. */
  isWoven: boolean;
}

/** A method that has been wrapped. */
export interface Declaration {
  /** The prototype, the class for a static method, or an object that has no class. */
  readonly holder: object;
  readonly key: string | symbol;
  /** Innermost first. There are several where other people's wrappers stand between our decorators. */
  readonly levels: Level[];
  /** It has a policy's decorator of its own, and is not just covered by its class's. */
  own: boolean;
  /** Its holder is an object that has no class. */
  readonly isLoose: boolean;
  /** The return type that TypeScript recorded. */
  readonly returnType: () => unknown;
}

/** By the object that holds the method. */
export const methodDeclarations = new WeakMap<object, Map<string | symbol, Declaration>>();
export const classDeclarations = new WeakMap<object, Declared>();

/** An object and its prototypes, nearest first, without the built-in ends of the chain. */
export function lineage(start: object | null): object[] {
  if (start === null || start === Function.prototype || Object.getPrototypeOf(start) === null) return [];
  return [start, ...lineage(Object.getPrototypeOf(start) as object | null)];
}

/** The wrapped methods that a lookup on `start` reaches, inherited ones included. */
export function declarationsOn(start: object): Declaration[] {
  const seen = new Set<string | symbol>();
  const found: Declaration[] = [];
  for (const holder of lineage(start)) {
    for (const [key, declaration] of methodDeclarations.get(holder) ?? [])
      if (!seen.has(key)) found.push(declaration);
    for (const key of Reflect.ownKeys(holder)) seen.add(key);
  }
  return found;
}

/** Undefined for an object literal. */
export function classOf(instance: object): Class | undefined {
  const [prototype] = lineage(Object.getPrototypeOf(instance) as object | null);
  return typeof prototype?.constructor === 'function' && prototype.constructor !== Object
    ? prototype.constructor
    : undefined;
}

/** The wrapped methods of an instance. */
export function declarationsOf(instance: object): Declaration[] {
  const own = [...(methodDeclarations.get(instance)?.values() ?? [])].filter(({ isLoose }) => isLoose);
  return [...own, ...declarationsOn(Object.getPrototypeOf(instance) as object)];
}

/** The methods that a lookup on `prototype` reaches, each with the object that holds it. No getter runs. */
export function methodsOn(
  prototype: object,
): Map<string, { holder: object; descriptor: PropertyDescriptor }> {
  const members = new Map<string, { holder: object; descriptor: PropertyDescriptor }>();
  for (const holder of lineage(prototype).reverse()) {
    for (const [key, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (key !== 'constructor' && typeof descriptor.value === 'function')
        members.set(key, { holder, descriptor });
      else members.delete(key);
    }
  }
  return members;
}

/** What the decorators on a class and on those above it have said, base first. */
export function classesOf(type: Class): Declared[] {
  return lineage(type)
    .reverse()
    .flatMap((ancestor) => classDeclarations.get(ancestor) ?? []);
}

import type { Application } from './application.js';
import type { Weave } from './weave-rules.js';

/** The injection token of the {@link Link}, and the property in which a decorated instance holds it. */
export const LINK = Symbol.for('nestjs-timebox.link');

/**
 * Leads from an instance to its application. It depends on nothing, so a decorated provider can be among the
 * dependencies of `forRootAsync` without a cycle.
 */
export interface Link {
  application: Application;
  /** The rules that reach the instance. */
  readonly weave?: Weave | undefined;
}

const LINKS = Symbol.for('nestjs-timebox.links');
/** One for the process, even when the package is loaded twice. */
const links = ((globalThis as { [LINKS]?: WeakSet<object> })[LINKS] ??= new WeakSet());

export function linkTo(application: Application, weave?: Weave): Link {
  const link = { application, weave };
  links.add(link);
  return link;
}

/** It reads nothing of the value, which may be a mock that invents answers or a strict one that throws. */
export function isLink(value: unknown): value is Link {
  return links.has(value as object);
}

/** The property in which a woven instance holds its link. A proxy passes that on, which it cannot do with its identity. */
export const WOVEN = Symbol('nestjs-timebox.woven');

/** By identity too, since what is woven is other people's: it may be frozen, or strict. Made at the first use. */
let woven: WeakMap<object, Link> | undefined;

export function linkWoven(instance: object, link: Link): void {
  (woven ??= new WeakMap()).set(instance, link);
}

/** Marks the instance, and any object between it and its class's `prototype`. Returns false if one took no mark. */
export function markWoven(instance: object, prototype: object, link: Link): boolean {
  try {
    for (let it: unknown = instance; it !== prototype && it !== null; it = Object.getPrototypeOf(it)) {
      Reflect.defineProperty(it as object, WOVEN, { value: link, configurable: true, writable: true });
      if (Object.getOwnPropertyDescriptor(it, WOVEN)?.value !== link) return false;
    }
    return true;
  } catch {
    return false;
  }
}

export function unlinkWoven(instance: object): void {
  woven?.delete(instance);
  Reflect.deleteProperty(instance, WOVEN);
}

/** By the instance's identity. It comes before the links that the instance holds. */
export function wovenLinkOf(instance: unknown): Link | undefined {
  return woven?.get(instance as object);
}

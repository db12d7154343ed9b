import { types } from 'node:util';
import { Application } from '../application/application.js';
import { isLink, linkTo, WOVEN, wovenLinkOf, type Link } from '../application/link.js';
import type { Rule } from '../application/weave-rules.js';
import type { Class, Declaration } from './declarations.js';

// A woven method knows its rules by a mark on `this`. A stray call has no such mark: the method was taken off its
// object, or the object could not be marked. A rule may guard something, so such a call gets the rules all the same.

/** The rules for the stray calls of one method, in one application. */
export interface StrayRules {
  readonly link: Link;
  readonly type: Class;
  /** Those that select the method, for any of the providers that have it. */
  readonly rules: readonly Rule[];
}

/** What each application has woven, by method. */
const byDeclaration = new WeakMap<Declaration, WeakMap<Application, StrayRules>>();

/** Why a provider's `this` may have no mark: it is frozen, or Nest has handed out a copy of it. */
type Unmarked = 'frozen' | 'copied';

/** By application, then by the class's prototype. */
const partlyUnmarked = new WeakMap<Application, WeakMap<object, Unmarked>>();

/** Notes that the rules of `link` reach a method of `type`. */
export function coverStrayCalls(
  declaration: Declaration,
  type: Class,
  link: Link,
  rules: readonly Rule[],
): void {
  const { application } = link;
  const known = byDeclaration.get(declaration) ?? new WeakMap<Application, StrayRules>();
  byDeclaration.set(declaration, known);
  // An inherited method keeps the wrappers of its base class, which must find the mark too.
  for (const level of declaration.levels) level.isWoven = true;
  const first = known.get(application);
  if (!first) return void known.set(application, { link, type, rules });
  if (rules.every((rule) => first.rules.includes(rule))) return;
  // Nothing tells which provider a stray call was meant for.
  const all = [...new Set([...first.rules, ...rules])].sort((a, b) => a.index - b.index);
  const { className = '' } = first.link.weave ?? {};
  const selecting = all.map((rule) => ({ ...rule, selects: () => true, admits: () => true }));
  const merged = linkTo(application, { className, rules: selecting, operations: new Map() });
  known.set(application, { link: merged, type: first.type, rules: all });
}

/** From now on, an instance of the class that may be this one counts as the application's. */
export function noteUnmarkedInstance(application: Application, type: Class, why: Unmarked): void {
  const classes = partlyUnmarked.get(application) ?? new WeakMap<object, Unmarked>();
  if (classes.get(type.prototype) !== 'copied')
    partlyUnmarked.set(application, classes.set(type.prototype, why));
}

/**
 * The rules of the newest application that has woven the method, for a call whose `this` shows no mark. Undefined for
 * an instance that is plainly another's, such as one that was made with `new`.
 */
export function strayRulesFor(
  declaration: Declaration,
  self: unknown,
): Omit<StrayRules, 'rules'> | undefined {
  const isInstance = Object.prototype.isPrototypeOf.call(declaration.holder, self as object);
  const prototype = isInstance ? (Object.getPrototypeOf(self) as object) : undefined;
  // A proxy may answer for symbols by itself.
  const mark: unknown =
    prototype && types.isProxy(self) && Object.getOwnPropertyDescriptor(self, WOVEN)?.value;
  if (prototype && isLink(mark)) return { link: mark, type: prototype.constructor };
  // An heir of a frozen instance inherits no mark.
  const inherited = wovenLinkOf(prototype);
  if (prototype && inherited) return { link: inherited, type: prototype.constructor };
  const known = byDeclaration.get(declaration);
  const application = Application.newest((it) => {
    if (!known?.has(it) || !prototype) return known?.has(it) === true;
    const why = partlyUnmarked.get(it)?.get(prototype);
    return why === 'copied' || (why === 'frozen' && (types.isProxy(self) || !Object.isExtensible(self)));
  });
  return application && known?.get(application);
}

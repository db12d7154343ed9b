import { LIFECYCLE_HOOKS, TimeboxConfigError } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { AspectUse } from '../application/aspect.js';
import { handlerOf } from '../transports/handlers.js';
import type { Covered } from './callables.js';
import { constructionSource, hidesMethod, methodsBehindGetters, superCallers } from './class-source.js';
import {
  classesOf,
  declarationsOn,
  lineage,
  methodDeclarations,
  methodsOn,
  type Class,
} from './declarations.js';

// The boot looks for the ways in which a call could get past an aspect.

/** A warning names this many methods. */
const MAX_NAMED = 5;

function listOf(names: readonly string[]): string {
  const rest = names.length - MAX_NAMED;
  return names.slice(0, MAX_NAMED).join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

const namesOf = (uses: readonly AspectUse[]): string =>
  listOf([...new Set(uses.map(({ type }) => type.name))]);

/** A call that is given another's result makes no attempt of its own. */
export function warnOfSharedResults({ runtime }: Application, { operation, aspects }: Covered): void {
  const { coalesce, staleOnError } = operation.resolution.settings;
  const skipped = aspects.filter(({ per }) => per === 'attempt');
  if (skipped.length === 0 || (!coalesce && !staleOnError)) return;
  runtime.log.warn(
    `${operation.name} shared results`,
    () =>
      `${operation.name} has the aspect ${namesOf(skipped)} with per: 'attempt', but ` +
      `${coalesce ? '@Coalesce' : '@StaleOnError'} gives callers a result without an attempt of their own, and so ` +
      "without that aspect. If it checks permissions, give it per: 'call'",
  );
}

/** The aspects that are written on the methods which this one overrides. */
function overriddenAspects(holder: object, key: string): AspectUse[] {
  return lineage(holder)
    .slice(1)
    .flatMap((above) => methodDeclarations.get(above)?.get(key)?.levels ?? [])
    .flatMap(({ aspects = [] }) => aspects);
}

/** The aspects that decorators give each method of a class. Those of `weave` are not among them. */
export function writtenAspects(type: Class): Map<string | symbol, AspectUse[]> {
  const written = declarationsOn(type.prototype).filter(({ levels }) => levels.some(({ woven }) => !woven));
  return new Map(
    written.map(({ key, levels }) => [
      key,
      [...classesOf(type), ...levels].flatMap(({ aspects = [] }) => aspects),
    ]),
  );
}

/**
 * A decorator covers the methods that exist when it runs, so those of a subclass with no decorator have no aspect.
 *
 * @param covered - The aspects that the instance's methods have, by name.
 */
export function warnOfUncoveredMethods(
  { runtime }: Application,
  type: Class,
  covered: ReadonlyMap<string | symbol, readonly AspectUse[]>,
): void {
  const ofClasses = classesOf(type).flatMap(({ aspects = [] }) => aspects);
  const missing = new Map<string, AspectUse[]>();
  for (const [key, { holder }] of methodsOn(type.prototype)) {
    const own = covered.get(key) ?? [];
    const lost = [...ofClasses, ...overriddenAspects(holder, key)].filter((use) =>
      own.every((it) => it.type !== use.type),
    );
    if (lost.length > 0 && !LIFECYCLE_HOOKS.has(key) && !superCallers(holder, key).includes(key))
      missing.set(key, lost);
  }
  if (missing.size === 0) return;
  runtime.log.warn(
    `${type.name} uncovered`,
    () =>
      `${type.name} inherits the aspect ${namesOf([...missing.values()].flat())}, which does not cover the methods ` +
      `that it adds or overrides: ${listOf([...missing.keys()])}. Put the aspect's decorator on ${type.name} or on those methods`,
  );
}

/**
 * No getter is run, so the function behind one cannot be wrapped.
 *
 * @param aspectsOf - The aspects that a method of this name would have had.
 */
export function warnOfGetters(
  { runtime }: Application,
  type: Class,
  aspectsOf: (key: string) => readonly AspectUse[],
): void {
  const keys = methodsBehindGetters(type).filter((key) => aspectsOf(key).length > 0);
  if (keys.length === 0) return;
  runtime.log.warn(
    `${type.name} getters`,
    () =>
      `The aspect ${namesOf(keys.flatMap(aspectsOf))} cannot cover these methods of ${type.name}, which a decorator has ` +
      `turned into getters: ${listOf(keys)}. Write the aspect's decorator on each of them, beneath that one`,
  );
}

/** Nest finds a handler on the prototype, but calls what the instance has under that name. */
export function checkHandler(
  instance: object,
  type: Class,
  key: string | symbol,
  { operation, aspects }: Covered,
): void {
  if (aspects.length === 0 || typeof key !== 'string' || !Object.hasOwn(instance, key)) return;
  if (!handlerOf(type, key, Reflect.get(type.prototype, key)) || !hidesMethod(constructionSource(type), key))
    return;
  throw new TimeboxConfigError(
    `${operation.name} has the aspect ${namesOf(aspects)}, but Nest would call the instance's property ${key} in ` +
      'place of that method. Make the property a method, and decorate it',
  );
}

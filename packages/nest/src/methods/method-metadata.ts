import type { AnyFunction } from '../../../core/src/index.js';
import { callsSuper } from './class-source.js';
import { lineage, methodDeclarations } from './declarations.js';

/** The functions that a call of the method passes, innermost first. An override that calls `super` passes those too. */
function functionsOf(owner: object, key: string | symbol): AnyFunction[] {
  const holder = [owner, ...lineage(owner)].find((it) => Object.hasOwn(it, key));
  if (!holder) return [];
  const levels = methodDeclarations.get(holder)?.get(key)?.levels ?? [];
  const current: unknown = Object.getOwnPropertyDescriptor(holder, key)?.value;
  const own = [...levels.flatMap(({ fn, wrapper }) => [fn, wrapper]), current].filter(
    (fn): fn is AnyFunction => typeof fn === 'function',
  );
  const above = Object.getPrototypeOf(holder) as object | null;
  return above && own.length > 0 && callsSuper(own[0], String(key))
    ? [...functionsOf(above, key), ...own]
    : own;
}

/**
 * The method `key` of `owner`, as a function that has the metadata of all its decorators. That is the method itself,
 * unless someone's wrapper has not copied the metadata beneath it, or it has some from `super`.
 */
export function methodWithMetadata(owner: object, key: string | symbol): AnyFunction {
  const all = functionsOf(owner, key);
  const outermost = all[all.length - 1];
  const entries = all.flatMap((fn) =>
    Reflect.getOwnMetadataKeys(fn).map((name): [unknown, unknown] => [
      name,
      Reflect.getOwnMetadata(name, fn),
    ]),
  );
  if (entries.every(([name]) => Reflect.hasOwnMetadata(name, outermost))) return outermost;
  const whole = new Proxy(outermost, {});
  for (const [name, value] of entries) Reflect.defineMetadata(name, value, whole);
  return whole;
}

/** Reads a method's metadata and then its class's, as `Reflector.getAllAndOverride` does. */
export function metadataReader(owner: object, key: string): (name: unknown) => unknown {
  return (name): unknown => {
    const type: unknown = Reflect.get(owner, 'constructor');
    return (
      Reflect.getMetadata(name, methodWithMetadata(owner, key)) ??
      Reflect.getMetadata(name, owner, key) ??
      (typeof type === 'function' ? Reflect.getMetadata(name, type) : undefined)
    );
  };
}

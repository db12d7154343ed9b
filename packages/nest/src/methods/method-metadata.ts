import type { AnyFunction } from '../../../core/src/index.js';
import { lineage, methodDeclarations } from './declarations.js';

/**
 * The method `key` of `owner`, as a function that has the metadata of all its decorators. That is the method itself,
 * unless someone's wrapper has not copied the metadata beneath it.
 */
export function methodWithMetadata(owner: object, key: string | symbol): AnyFunction {
  const holder = [owner, ...lineage(owner)].find((it) => Object.hasOwn(it, key)) ?? owner;
  const levels = methodDeclarations.get(holder)?.get(key)?.levels ?? [];
  const current: unknown = Object.getOwnPropertyDescriptor(holder, key)?.value;
  const all = [...levels.flatMap(({ fn, wrapper }) => [fn, wrapper]), current].filter(
    (fn): fn is AnyFunction => typeof fn === 'function',
  );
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

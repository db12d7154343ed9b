import { propertyOf } from '../errors/fields.js';

/** What code reads to tell what an object is, and not to use it. */
const DESCRIPTIVE = new Set<PropertyKey>([Symbol.toStringTag, ...Reflect.ownKeys(Object.prototype)]);

/** A proxy must give such a property as it is. */
function isFixed(target: object, key: PropertyKey): boolean {
  const descriptor = Reflect.getOwnPropertyDescriptor(target, key);
  return descriptor?.configurable === false && descriptor.writable === false;
}

/**
 * A view of `original` in which the members of `front` come first. All else is the original's, and its methods run
 * on the original, so private fields work. `onUse` hears of each use of such a member, and returns whether the
 * original is the caller's own from then on, so that `front` no longer applies. After a retry `latest` gives
 * the object that has taken the original's place.
 */
export function viewOf<T extends object>(
  original: T,
  front: object,
  onUse: (key: PropertyKey) => boolean,
  latest?: () => object | undefined,
): T {
  let isOwn = false;
  const mayFront = Reflect.ownKeys(front).every((key) => !isFixed(original, key));
  const target = mayFront ? original : (Object.create(original) as T);
  return new Proxy(target, {
    get(_target, key): unknown {
      if (!isOwn && Object.hasOwn(front, key)) return Reflect.get(front, key);
      const holder = (isFixed(target, key) ? undefined : latest?.()) ?? original;
      const value: unknown = Reflect.get(holder, key);
      if (value !== undefined && !DESCRIPTIVE.has(key)) isOwn ||= onUse(key);
      return typeof value === 'function' && key !== 'constructor' && !isFixed(target, key)
        ? new Proxy(value, { apply: (fn, _self, args): unknown => Reflect.apply(fn, holder, args) })
        : value;
    },
    set(_target, key, value): boolean {
      isOwn ||= onUse(key);
      return Reflect.set(original, key, value);
    },
  });
}

/** The front for a thenable: those of `then`, `catch` and `finally` that it has, as those of `promise()`. */
export function promiseFront(original: object, promise: () => Promise<unknown>): object {
  const names = (['then', 'catch', 'finally'] as const).filter((name) => propertyOf(original, name));
  const forward = (name: (typeof names)[number]) => (first?: () => unknown, second?: () => unknown) =>
    name === 'then' ? promise().then(first, second) : promise()[name](first);
  return Object.fromEntries(names.map((name) => [name, forward(name)]));
}

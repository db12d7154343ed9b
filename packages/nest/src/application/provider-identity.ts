import { types } from 'node:util';

// Results are shared only among calls whose `this` has one identity. Where that is in doubt, an object stands for
// itself alone.

/** What is known of an object that Nest has handed out. */
export interface Mark {
  /** As it was handed out. Under Nest's `instrument` this is a proxy, and a method's `this` may be the object behind it. */
  readonly instance: object;
  /** Names the provider, if its instances for different requests count as one. */
  readonly provider: string | undefined;
}

/** A property, so that a proxy and the object behind it have the same. It is not enumerable. */
const MARK = Symbol('nestjs-timebox.provider');

/** The marks of objects that have no such property. An entry lasts as long as its object, here and in the two below. */
const marksBeside = new WeakMap<object, Mark>();
const doubted = new WeakSet<Mark>();
/** For the mark of a proxy: the object behind it, once a method has been called on that. */
const targets = new WeakMap<Mark, object>();

const PROBE = Symbol('nestjs-timebox.probe');

function markOf(object: object): Mark | undefined {
  try {
    // Only its own, since an object that inherits from an instance may have other settings.
    const own: unknown = marksBeside.get(object) ?? Reflect.getOwnPropertyDescriptor(object, MARK)?.value;
    return own as Mark | undefined;
  } catch {
    return undefined;
  }
}

function attach(mark: Mark): boolean {
  try {
    return Reflect.defineProperty(mark.instance, MARK, { value: mark, configurable: true });
  } catch {
    return false;
  }
}

/** JavaScript hides a proxy's target. But a property that is put on the target shows through the proxy. */
function isBehind(mark: Mark, object: object): boolean {
  if (targets.has(mark) || !types.isProxy(mark.instance)) return targets.get(mark) === object;
  try {
    Reflect.defineProperty(object, PROBE, { configurable: true });
    if (Object.hasOwn(mark.instance, PROBE)) targets.set(mark, object);
  } finally {
    Reflect.deleteProperty(object, PROBE);
  }
  return targets.has(mark);
}

/** @param reachesBehind - If the instance is a proxy, the object behind it is the same to its callers. */
export function markInstance(mark: Mark, reachesBehind: boolean): void {
  const { instance } = mark;
  const earlier = markOf(instance);
  if (!earlier) {
    const mayAttach = reachesBehind || !types.isProxy(instance);
    if (!mayAttach || !attach(mark)) marksBeside.set(instance, mark);
  } else if (earlier.instance !== instance) {
    // It is one of several views of an object.
    doubted.add(earlier);
  }
}

/** What stands for a method's `this` in the keys of shared results. Undefined if it stands for itself. */
export function identityOf(self: unknown): object | string | undefined {
  const mark = typeof self === 'object' && self !== null ? markOf(self) : undefined;
  if (!mark || doubted.has(mark)) return undefined;
  // A proxy that Nest has not handed out may show the instance with other settings, such as one tenant's.
  if (types.isProxy(self)) return mark.provider;
  // A clone may have been given every property of the instance, the mark included.
  if (self !== mark.instance && !isBehind(mark, self as object)) return undefined;
  return mark.provider ?? mark.instance;
}

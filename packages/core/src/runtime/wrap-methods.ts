import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import type { Callable } from '../results/callable.js';
import type { AnyFunction } from '../pipeline/call.js';

/**
 * A view of `target` whose methods go through callables, each made at its first call. The real object stays
 * `this`: private fields work, and its calls to itself are not wrapped a second time.
 */
export function wrapMethods<T extends object>(
  target: T,
  callableFor: (key: string, fn: AnyFunction) => Callable,
): T {
  const wrappers = new Map<string, { fn: AnyFunction; wrapper: AnyFunction }>();

  function wrapperFor(key: string, fn: AnyFunction): AnyFunction {
    const known = wrappers.get(key);
    if (known?.fn === fn) return known.wrapper;
    let callable: Callable | undefined;
    const wrapper = new Proxy(fn, {
      apply: (_fn, _self, args: unknown[]): unknown => (callable ??= callableFor(key, fn)).call(target, args),
    });
    wrappers.set(key, { fn, wrapper });
    return wrapper;
  }

  if (Object.isFrozen(target) && Object.values(target).some((value) => typeof value === 'function')) {
    throw new TimeboxConfigError(
      `wrap(): ${quote(target)} is frozen; wrap a copy of it, such as { ...object }`,
    );
  }
  return new Proxy(target, {
    get(_target, key): unknown {
      const value: unknown = Reflect.get(target, key);
      if (typeof value !== 'function' || key === 'constructor') return value;
      // Nest calls a provider's lifecycle hooks, and they behave as if undecorated here too.
      const passesThrough = typeof key === 'symbol' || key in Object.prototype || LIFECYCLE_HOOKS.has(key);
      return passesThrough ? value.bind(target) : wrapperFor(key, value as AnyFunction);
    },
    set: (_target, key, value): boolean => Reflect.set(target, key, value),
    // A client that is itself a function, such as an axios instance.
    apply: (_target, _self, args): unknown =>
      Reflect.apply(wrapperFor('call', target as AnyFunction), target, args),
  });
}

/** Methods that a policy for a whole class or object leaves alone. */
export const LIFECYCLE_HOOKS: ReadonlySet<string> = new Set([
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
]);

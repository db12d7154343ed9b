import type { Observable } from 'rxjs';
import {
  LIFECYCLE_HOOKS,
  mergeLayers,
  POLICIES,
  TimeboxConfigError,
  type AnyFunction,
  type PolicyName,
} from '../../../core/src/index.js';
import {
  classDeclarations,
  methodDeclarations,
  methodsOn,
  type Class,
  type Declared,
} from '../methods/declarations.js';
import { wrapMethod } from '../methods/wrap.js';

/** Goes on a method or on a class. */
export type PolicyDecorator = ClassDecorator & MethodDecorator;

/** Goes on a class, or on a method that may return a promise, an Observable or an async iterable. */
export type AsyncPolicyDecorator = ClassDecorator &
  (<F extends (...args: never[]) => unknown>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<F> &
      (unknown extends ReturnType<F>
        ? unknown
        : [ReturnType<F>] extends [never]
          ? unknown
          : [
                Extract<ReturnType<F>, PromiseLike<unknown> | Observable<unknown> | AsyncIterable<unknown>>,
              ] extends [never]
            ? 'a method that returns a plain value cannot be retried'
            : unknown),
  ) => void);

/**
 * Makes a decorator. `declare` checks its arguments, once the place is known, and returns what they say. The
 * first decorator on a method wraps it; the others only add settings, so their order does not matter.
 */
export function decorator(name: string, declare: (place: string) => Partial<Declared>): PolicyDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const className = ((typeof target === 'function' ? target : target.constructor) as Class).name;
    const place = `${key === undefined ? className : `${className}.${String(key)}`}: @${name}()`;
    const { layer, policyName } = declare(place);
    const declared =
      key === undefined ? coverClass(target as Class) : coverMethod(target, key, descriptor, place);
    if (policyName !== undefined && declared.policyName !== undefined) {
      throw new TimeboxConfigError(
        `${place} is there twice, with '${policyName}' and '${declared.policyName}'`,
      );
    }
    declared.layer = mergeLayers([declared.layer, layer]);
    declared.policyName ??= policyName;
  };
}

/** Makes the decorator that turns one policy on with these options. */
export function policyDecorator(name: string, policy: PolicyName, options: unknown): PolicyDecorator {
  return decorator(name, (place) => ({ layer: { [policy]: POLICIES[policy].parse(options, place) } }));
}

function coverMethod(
  holder: object,
  key: string | symbol,
  descriptor: PropertyDescriptor | undefined,
  place: string,
): Declared {
  if (typeof descriptor?.value !== 'function') {
    throw new TimeboxConfigError(`${place} goes on a method or a class, not on a property or an accessor`);
  }
  const known = methodDeclarations.get(holder)?.get(key);
  if (known) return known;
  const declaration = { holder, key, fn: descriptor.value as AnyFunction, own: true, layer: {} };
  descriptor.value = wrapMethod(declaration);
  return declaration;
}

function coverClass(type: Class): Declared {
  const known = classDeclarations.get(type);
  if (known) return known;
  for (const [key, { holder, descriptor }] of methodsOn(type.prototype)) {
    if (LIFECYCLE_HOOKS.has(key) || methodDeclarations.get(holder)?.has(key)) continue;
    // An inherited method is wrapped on this class's prototype, so its base class and siblings stay as they are.
    const value = wrapMethod({
      holder: type.prototype,
      key,
      fn: descriptor.value as AnyFunction,
      own: false,
      layer: {},
    });
    Object.defineProperty(type.prototype, key, { ...descriptor, value });
  }
  const declared = { layer: {} };
  classDeclarations.set(type, declared);
  return declared;
}

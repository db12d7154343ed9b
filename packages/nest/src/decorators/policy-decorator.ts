import type { Observable } from 'rxjs';
import {
  mergeLayers,
  POLICIES,
  TimeboxConfigError,
  type AnyFunction,
  type PolicyName,
} from '../../../core/src/index.js';
import { classDeclarations, methodDeclarations, type Class, type Declared } from '../methods/declarations.js';
import { levelAround, wrapMethodsOf } from '../methods/wrap.js';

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
 * first decorator on a method wraps it. The others only add settings, unless someone else's wrapper has come between.
 */
export function decorator(name: string, declare: (place: string) => Partial<Declared>): PolicyDecorator {
  return (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const className = ((typeof target === 'function' ? target : target.constructor) as Class).name;
    const place = `${key === undefined ? className : `${className}.${String(key)}`}: @${name}()`;
    const { layer, policyName, detached } = declare(place);
    const declared =
      key === undefined ? coverClass(target as Class) : coverMethod(target, key, descriptor, place);
    const beside = key === undefined ? [declared] : (methodDeclarations.get(target)?.get(key)?.levels ?? []);
    const earlier = beside.find((other) => other.policyName !== undefined)?.policyName;
    if (policyName !== undefined && earlier !== undefined) {
      throw new TimeboxConfigError(`${place} is there twice, with '${policyName}' and '${earlier}'`);
    }
    declared.layer = mergeLayers([declared.layer, layer]);
    declared.policyName ??= policyName;
    declared.detached ??= detached;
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
  const level = levelAround(holder, key, descriptor.value as AnyFunction, true);
  descriptor.value = level.wrapper;
  return level;
}

function coverClass(type: Class): Declared {
  wrapMethodsOf(type);
  let declared = classDeclarations.get(type);
  if (!declared) classDeclarations.set(type, (declared = { layer: {} }));
  return declared;
}

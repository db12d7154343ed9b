import type { Observable } from 'rxjs';
import { POLICIES, TimeboxConfigError, type AnyFunction, type PolicyName } from '../../../core/src/index.js';
import { addAbove, TAG, type Declared, type DecoratorTag } from '../application/declared.js';
import { classDeclarations, methodDeclarations, type Class } from '../methods/declarations.js';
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

/** Goes on a class, or on a method that returns a promise. */
export type PromisePolicyDecorator = ClassDecorator &
  (<F extends (...args: never[]) => unknown>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<F> &
      (unknown extends ReturnType<F>
        ? unknown
        : [ReturnType<F>] extends [PromiseLike<unknown>]
          ? unknown
          : 'this policy is for a method that returns a promise'),
  ) => void);

/**
 * Makes a decorator. `declare` checks its arguments, once the place is known, and returns what they say. The
 * first decorator on a method wraps it. The others only add settings, unless someone else's wrapper has come between.
 */
export function decorator(name: string, declare: DecoratorTag['declare']): PolicyDecorator {
  const apply = (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const className = ((typeof target === 'function' ? target : target.constructor) as Class).name;
    const place = `${key === undefined ? className : `${className}.${String(key)}`}: @${name}()`;
    const said = declare(place);
    const declared =
      key === undefined ? coverClass(target as Class) : coverMethod(target, key, descriptor, place);
    const declaration = key === undefined ? undefined : methodDeclarations.get(target)?.get(key);
    const beside = declaration?.levels ?? [declared];
    const earlier = beside.find((other) => other.policyName !== undefined)?.policyName;
    if (said.policyName !== undefined && earlier !== undefined) {
      throw new TimeboxConfigError(`${place} is there twice, with '${said.policyName}' and '${earlier}'`);
    }
    addAbove(declared, said);
    if (declaration && !said.aspects) declaration.own = true;
  };
  return Object.assign(apply, { [TAG]: { name, declare } });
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
  const level = levelAround(holder, key, descriptor.value as AnyFunction);
  descriptor.value = level.wrapper;
  return level;
}

function coverClass(type: Class): Declared {
  wrapMethodsOf(type);
  let declared = classDeclarations.get(type);
  if (!declared) classDeclarations.set(type, (declared = { layer: {} }));
  return declared;
}

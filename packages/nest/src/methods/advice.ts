import { kindBySyntax, kindOf, type AnyFunction } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { Aspect, AspectUse } from '../application/aspect.js';

export type Invoke = (self: unknown, args: unknown[]) => unknown;

/** The method that aspects run around. */
export interface Advised {
  readonly application: Application;
  readonly operation: string;
  readonly className: string;
  readonly methodName: string;
  /** Nest calls it, and takes a promise of anything. */
  readonly isHandler: boolean;
}

/** Puts aspects around `inner`, which stands for `fn`. An `async` method goes on giving promises, whatever they do. */
export function advise(method: Advised, uses: readonly AspectUse[], fn: AnyFunction, inner: Invoke): Invoke {
  const isAsync = kindBySyntax(fn) === 'promise';
  return uses.reduceRight((next, use) => {
    const around = aroundOne(method, use, next, isAsync);
    return isAsync ? asPromise(around) : around;
  }, inner);
}

/** The function that an attempt runs in place of `fn`. */
export function adviseAttempts(method: Advised, uses: readonly AspectUse[], fn: AnyFunction): AnyFunction {
  if (uses.length === 0) return fn;
  const invoke = advise(method, uses, fn, (self, args): unknown => Reflect.apply(fn, self, args));
  // Its syntax tells the pipeline what it returns.
  if (kindBySyntax(fn) === 'promise') {
    return async function (this: unknown, ...args: unknown[]): Promise<unknown> {
      return await invoke(this, args);
    };
  }
  return function (this: unknown, ...args: unknown[]): unknown {
    return invoke(this, args);
  };
}

function aroundOne(method: Advised, use: AspectUse, inner: Invoke, isAsync: boolean): Invoke {
  const { application, operation, className, methodName } = method;
  let aspect: Aspect<unknown> | undefined;
  let next = inner;
  return (target, args) => {
    if (!aspect) {
      aspect = application.aspects.find(use, operation);
      if (!aspect) return inner(target, args);
      const makesPromises = kindBySyntax(Reflect.get(aspect, 'around')) === 'promise';
      if (makesPromises && !isAsync && !method.isHandler) next = warnOfChangedKind(method, use, inner);
    }
    const proceed = (given: readonly unknown[] = args): unknown => {
      if (!Array.isArray(given)) throw new TypeError(`${use.type.name}: proceed() takes a list of arguments`);
      return next(target, given);
    };
    return aspect.around({ operation, className, methodName, target, args, proceed }, use.options);
  };
}

function asPromise(invoke: Invoke): Invoke {
  return (self, args) => {
    try {
      const result = invoke(self, args);
      return typeof (result as Partial<Promise<unknown>> | undefined)?.then === 'function'
        ? result
        : Promise.resolve(result);
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

/** To `if (this.isAllowed())` a promise is true, whatever it holds. */
function warnOfChangedKind({ application, operation }: Advised, { type }: AspectUse, inner: Invoke): Invoke {
  let hasWarned = false;
  return (self, args) => {
    const result = inner(self, args);
    if (!hasWarned && !['promise', 'lazy'].includes(kindOf(result))) {
      hasWarned = true;
      application.runtime.log.always(
        `${operation} returns no promise, but its callers get one, because ${type.name}.around() is async`,
      );
    }
    return result;
  };
}

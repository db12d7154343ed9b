import { kindBySyntax, kindOf, type AnyFunction } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { Aspect, AspectUse } from '../application/aspect.js';

export interface Invoker {
  call(self: unknown, args: unknown[]): unknown;
}

/** The method that aspects run around. */
export interface Advised {
  readonly application: Application;
  readonly operation: string;
  readonly className: string;
  readonly methodName: string;
  /** Nest calls it, and takes a promise of anything. */
  readonly isHandler: boolean;
  /** Not before the first call, since decorators above ours may still add metadata. */
  findMethod(): AnyFunction;
}

/** Puts aspects around `inner`, which stands for `fn`. An `async` method goes on giving promises, whatever they do. */
export function advise(
  method: Advised,
  uses: readonly AspectUse[],
  fn: AnyFunction,
  inner: Invoker,
): Invoker {
  const isAsync = kindBySyntax(fn) === 'promise';
  return uses.reduceRight<Invoker>((next, use) => new Advice(method, use, next, isAsync), inner);
}

/** The function that an attempt runs in place of `fn`. */
export function adviseAttempts(method: Advised, uses: readonly AspectUse[], fn: AnyFunction): AnyFunction {
  if (uses.length === 0) return fn;
  const advised = advise(method, uses, fn, { call: (self, args): unknown => Reflect.apply(fn, self, args) });
  // Its syntax tells the pipeline what it returns.
  if (kindBySyntax(fn) === 'promise') {
    return async function (this: unknown, ...args: unknown[]): Promise<unknown> {
      return await advised.call(this, args);
    };
  }
  return function (this: unknown, ...args: unknown[]): unknown {
    return advised.call(this, args);
  };
}

/** One aspect around one method. */
class Advice implements Invoker {
  private aspect: Aspect<unknown> | undefined = undefined;
  private fn: AnyFunction | undefined = undefined;

  constructor(
    private readonly method: Advised,
    private readonly use: AspectUse,
    private inner: Invoker,
    private readonly isAsync: boolean,
  ) {}

  call(target: unknown, args: unknown[]): unknown {
    let result: unknown;
    try {
      const aspect = this.aspect ?? this.findAspect();
      if (!aspect) return this.inner.call(target, args);
      const { operation, className, methodName } = this.method;
      const method = (this.fn ??= this.method.findMethod());
      const proceed = (given?: readonly unknown[]): unknown =>
        this.inner.call(target, given === undefined ? args : this.check(given));
      result = aspect.around(
        { operation, className, methodName, method, target, args, proceed },
        this.use.options,
      );
    } catch (error) {
      if (this.isAsync) return Promise.reject(error);
      throw error;
    }
    if (!this.isAsync) return result;
    return typeof (result as Partial<Promise<unknown>> | undefined)?.then === 'function'
      ? result
      : Promise.resolve(result);
  }

  private check(args: unknown): unknown[] {
    if (Array.isArray(args)) return args;
    throw new TypeError(`${this.use.type.name}: proceed() takes a list of arguments`);
  }

  private findAspect(): Aspect<unknown> | undefined {
    const { method, use } = this;
    const aspect = (this.aspect = method.application.aspects.find(use, method.operation));
    const makesPromises = aspect && kindBySyntax(Reflect.get(aspect, 'around')) === 'promise';
    if (makesPromises && !this.isAsync && !method.isHandler)
      this.inner = warnOfChangedKind(method, use, this.inner);
    return aspect;
  }
}

/** To `if (this.isAllowed())` a promise is true, whatever it holds. */
function warnOfChangedKind(
  { application, operation }: Advised,
  { type }: AspectUse,
  inner: Invoker,
): Invoker {
  let hasWarned = false;
  return {
    call(self, args): unknown {
      const result = inner.call(self, args);
      if (!hasWarned && !['promise', 'lazy'].includes(kindOf(result))) {
        hasWarned = true;
        application.runtime.log.always(
          `${operation} returns no promise, but its callers get one, because ${type.name}.around() is async`,
        );
      }
      return result;
    },
  };
}

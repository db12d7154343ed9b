/** One call, or one attempt, as an aspect sees it. */
export interface JoinPoint {
  /** `Class.method`. */
  readonly operation: string;
  readonly className: string;
  readonly methodName: string;
  /** The function that has the method's metadata, to give to `Reflector`. To run the method, use `proceed`. */
  readonly method: (...args: never[]) => unknown;
  /** The method's `this`. */
  readonly target: unknown;
  readonly args: readonly unknown[];
  /**
   * Goes on to the next aspect, the policies or the method, and returns what that returns, of whatever kind. Call it
   * never, once or often.
   *
   * @param args - Default: the present ones.
   */
  readonly proceed: (args?: readonly unknown[]) => unknown;
}

/** A singleton provider that runs around methods. {@link aspectDecorator} makes its decorator. */
export interface Aspect<Options = void> {
  /** What it returns or throws is what the caller gets. `options` are the decorator's. */
  around(call: JoinPoint, options: Options): unknown;
}

export type AspectClass = abstract new (...args: never[]) => Aspect<never>;

/** An aspect's decorator, where it stands. */
export interface AspectUse {
  readonly type: AspectClass;
  readonly per: 'call' | 'attempt';
  readonly optional: boolean;
  readonly options: unknown;
}

/** Weaving leaves them alone, or an aspect would run around itself. */
export const aspectClasses = new WeakSet<object>();

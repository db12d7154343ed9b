import { type Method, type Scope } from '../../core/src/index.js';
import { errorOf } from './abort-errors.js';
import type { Outbound } from './outbound.js';
import { runAs } from './owner.js';
import { tie } from './tie.js';

/** The callbacks through which undici tells of one request. */
export type Handler = Record<string | symbol, unknown>;

type Abort = (reason: unknown) => void;
type Listener = (callback: string, first: unknown) => void;

/** The last call that a handler gets, in both versions of the interface. */
const ENDINGS = new Set([
  'onComplete',
  'onError',
  'onUpgrade',
  'onResponseEnd',
  'onResponseError',
  'onRequestUpgrade',
]);

const standIns = new WeakSet<Handler>();

export function isObject(value: unknown): value is Handler {
  return typeof value === 'object' && value !== null;
}

export function isStandIn(handler: Handler): boolean {
  return standIns.has(handler);
}

/**
 * Stands in for `handler` during one dispatch, and calls it in its owner's scope. The handler itself is not
 * changed, since a retry dispatches it again.
 */
export function standInFor(handler: Handler, owner: Scope | undefined, listener?: Listener): Handler {
  // An empty target, so that the handler may be frozen. Not `Object.create(handler)`: V8 is slow to make a prototype.
  const standIn = new Proxy<Handler>(
    {},
    {
      getPrototypeOf: () => handler,
      has: (_, key) => key in handler,
      set: (_, key, value) => Reflect.set(handler, key, value),
      get(_, key) {
        const member = handler[key];
        if (typeof member !== 'function' || typeof key !== 'string' || !key.startsWith('on')) return member;
        return (...args: unknown[]) => {
          const result = runAs(owner, () => (member as Method).apply(handler, args));
          listener?.(key, args[0]);
          return result;
        };
      },
    },
  );
  standIns.add(standIn);
  return standIn;
}

/** A stand-in whose request is aborted with the scope, with the error that `errorFor` makes of the reason. */
export function bindHandler(
  handler: Handler,
  scope: Scope,
  request: Outbound,
  errorFor: (error: Error) => Error = (error) => error,
): Handler {
  let abort: Abort | undefined;
  let aborted = false;
  const stop = (): void => abort?.(errorFor(errorOf(scope.reason)));
  const untie = tie(scope, request, () => {
    aborted = true;
    // After the fetch's signal, if it has one: that fails the body with the reason, and this with a TypeError.
    queueMicrotask(stop);
  });
  const start = (given: Abort): void => {
    abort = given;
    if (aborted) stop();
  };
  return standInFor(handler, scope, (callback, first) => {
    if (callback === 'onConnect') start(first as Abort);
    else if (callback === 'onRequestStart') start((reason) => (first as { abort: Abort }).abort(reason));
    else if (ENDINGS.has(callback)) {
      // The connection may be serving another request from here on.
      abort = undefined;
      untie();
    }
  });
}

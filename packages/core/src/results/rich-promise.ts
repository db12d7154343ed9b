import { CancelledError } from '../errors/errors.js';
import type { Attempt } from '../pipeline/attempt.js';
import type { AnyFunction } from '../pipeline/call.js';
import { answeringPromise, pendingPromises } from './attempt-promises.js';
import { hasMethod, hasOwnThen, NativePromise } from './kinds.js';
import { handOver, type MethodCall } from './method-call.js';
import { promiseFront, viewOf } from './view.js';

// For promises with members of their own, such as `json()` of ky and got, or `withResponse()` of OpenAI's SDK.

/** The members by which a caller calls the work off. */
const CANCELLERS = new Set<PropertyKey>(['cancel', 'abort', 'kill']);

function callOff(call: MethodCall): void {
  call.callOff(new CancelledError('The caller cancelled the call'));
}

function applyTo(promise: object, name: PropertyKey, args: never[]): unknown {
  return (promise as Record<PropertyKey, AnyFunction>)[name](...args);
}

function lastPromise(call: MethodCall): object | undefined {
  return answeringPromise(call) ?? call.delivery.latest;
}

/** Waits for the call, and then uses a method of the promise that has answered it. */
function applyToAnswer(call: MethodCall, name: PropertyKey, args: never[]): Promise<unknown> {
  return call.promise.then((value) =>
    call.delivery.outcome === 'success' ? applyTo(lastPromise(call) as object, name, args) : value,
  );
}

/** Calls the call off, and with it the promises that were pending. With none, the last promise hears of it. */
function cancelAll(call: MethodCall, pending: object[], name: PropertyKey, args: never[]): unknown {
  callOff(call);
  const promises = pending.length > 0 ? pending : [lastPromise(call)];
  return promises.map((promise) => promise && applyTo(promise, name, args))[0];
}

/** The promise whose members the caller gets. While attempts race, its methods wait to see which of them wins. */
function holderOfMembers(call: MethodCall): object | undefined {
  const pending = pendingPromises(call);
  if (pending.length < 2) return pending[0] ?? lastPromise(call);
  const [first] = pending;
  const get = (_target: object, key: PropertyKey): unknown => {
    if (!hasMethod(first, key) || key in Object.prototype) return Reflect.get(first, key);
    return (...args: never[]): unknown =>
      CANCELLERS.has(key) ? cancelAll(call, pending, key, args) : applyToAnswer(call, key, args);
  };
  return new Proxy({}, { get });
}

/** Bluebird, whose members all go by how a promise ends. One that follows the call's promise has them all. */
function libraryOf(promise: object): { resolve(value: unknown): object } | undefined {
  const { constructor } = promise;
  return hasMethod(promise, 'isFulfilled') && hasMethod(constructor, 'resolve')
    ? (constructor as never)
    : undefined;
}

/**
 * Follows the promise, and returns the caller's view of it. Once the caller has used one of its other methods there
 * is no retry, since what that gave belongs to this attempt.
 */
export function followRichPromise(
  call: MethodCall,
  attempt: Attempt,
  original: PromiseLike<unknown>,
): object {
  let isAwaited = false;
  let isFollowed = false;
  const { promise } = call;
  const follow = (): void => {
    if (isFollowed || attempt.state === 'apart' || attempt.ended) return;
    isFollowed = true;
    call.inContext(() => call.followThenable(attempt, original));
  };
  // Its `then` may do more than listen: OpenAI's reads the body, which `asResponse()` must find unread.
  if (hasOwnThen(original)) void NativePromise.resolve().then(follow);
  else follow();
  const library = libraryOf(original);
  if (library) return library.resolve(promise);

  const awaited = (): Promise<unknown> => {
    isAwaited = true;
    follow();
    return promise;
  };
  const onUse = (key: PropertyKey): boolean => {
    if (!hasMethod(original, key)) return false;
    call.patient = false;
    if (!isAwaited) call.hush();
    if (CANCELLERS.has(key) && call.running && call.waiting) callOff(call);
    if (isFollowed || attempt.state !== 'running') return false;
    call.withdraw(attempt, { value: original });
    handOver(attempt, call.parent);
    return true;
  };
  return viewOf(original, promiseFront(original, awaited), onUse, () => holderOfMembers(call));
}

function methodNames(promise: object): string[] {
  const names = new Set<string>();
  for (let holder: object | null = promise; holder; holder = Object.getPrototypeOf(holder) as object | null) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder)))
      if (typeof value === 'function' && !(name in Promise.prototype)) names.add(name);
  }
  return [...names];
}

/** What makes a promise like this one for a call that is refused or queued. Its methods wait for the call, or fail with it. */
export function imitatorOf(sample: object): (call: MethodCall) => object {
  const library = libraryOf(sample);
  if (library) return (call) => library.resolve(call.promise);
  const names = methodNames(sample);
  return (call) => {
    const { promise } = call;
    const member =
      (name: string) =>
      (...args: never[]): unknown =>
        CANCELLERS.has(name)
          ? cancelAll(call, pendingPromises(call), name, args)
          : applyToAnswer(call, name, args);
    for (const name of names)
      void Object.defineProperty(promise, name, { value: member(name), writable: true, configurable: true });
    return promise;
  };
}

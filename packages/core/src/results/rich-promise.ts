import type { Attempt } from '../pipeline/attempt.js';
import type { AnyFunction } from '../pipeline/call.js';
import type { Habit } from './habit.js';
import { hasMethod, NativePromise } from './kinds.js';
import { handOver, type MethodCall } from './method-call.js';
import { promiseFront, viewOf } from './view.js';

// For promises with members of their own, such as `json()` of ky and got, or `withResponse()` of OpenAI's SDK.

/**
 * Follows the promise, and returns the caller's view of it. The rule is that of a lazy thenable: a caller who uses
 * another member before awaiting it has made it their own, and the call ends there.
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
  void NativePromise.resolve().then(follow);
  const awaited = (): Promise<unknown> => {
    isAwaited = true;
    follow();
    return promise;
  };
  return viewOf(original, promiseFront(original, awaited), () => {
    call.patient = false;
    call.hush();
    if (isAwaited || attempt.state !== 'running') return false;
    call.withdraw(attempt, { value: original });
    handOver(attempt, call.parent);
    return true;
  });
}

export function memberNames(promise: object): string[] {
  const names = new Set<string>();
  for (let holder: object | null = promise; holder; holder = Object.getPrototypeOf(holder) as object | null) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder)))
      if (typeof value === 'function' && !(name in Promise.prototype)) names.add(name);
  }
  return [...names];
}

/** The promise of a call whose method has yet to return. Its usual members wait for the call, or fail with it. */
export function promiseWithMembers(call: MethodCall, { members = [] }: Habit): Promise<unknown> {
  const { promise } = call;
  for (const name of members) {
    const member = async (...args: never[]): Promise<unknown> => {
      const value = await promise;
      const original = call.delivery.outcome === 'success' ? call.delivery.richPromise : undefined;
      return original && hasMethod(original, name)
        ? (original as Record<string, AnyFunction>)[name](...args)
        : value;
    };
    Object.defineProperty(promise, name, { value: member, writable: true, configurable: true });
  }
  return promise;
}

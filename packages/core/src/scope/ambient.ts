import { callback } from '../options/schema.js';
import { after } from '../time/clock.js';
import { duration as parseDuration, type Duration } from '../options/duration.js';
import { currentScope, storage } from './scope.js';

/**
 * The abort signal of the running attempt; its reason is the error. Outside a scope, a signal that never
 * aborts.
 */
export function currentSignal(): AbortSignal {
  // A fresh one each time: a shared signal would collect the listeners that libraries forget to remove.
  return currentScope()?.signal ?? new AbortController().signal;
}

/** Milliseconds to the nearest deadline, enclosing ones included, and never below 0. `Infinity` with none. */
export function remainingTime(): number {
  const scope = currentScope();
  if (!scope) return Infinity;
  return scope.aborted ? 0 : Math.max(scope.timeLeft, 0);
}

/** The number of the running attempt: 1 for the first, and outside a scope. */
export function currentAttempt(): number {
  return currentScope()?.number ?? 1;
}

/** Throws if the scope is aborted or past its deadline. It reads the clock, so it works in a busy loop. */
export function checkTimeout(): void {
  const scope = currentScope();
  if (!scope?.isAbortedAt(scope.clock.now(), scope.clock, Infinity)) return;
  scope.cleanUp?.tell();
  throw scope.reason;
}

/** Waits. Inside a scope it rejects, with the reason, as soon as the scope aborts. */
export function sleep(duration: Duration): Promise<void> {
  return new Promise((resolve, reject) => {
    const delay = parseDuration(duration, 'sleep(): duration');
    const scope = currentScope();
    const clear = after(delay, () => {
      stopWatching?.();
      resolve();
    });
    const stopWatching = scope?.onAbort((reason) => {
      clear();
      scope.cleanUp?.tell();
      // In the scope, where a rejection that nobody handles is known for a cancellation.
      storage.run(scope, reject, reason);
    });
  });
}

/**
 * Runs `fn` once, when the method that opened the scope has really ended: after a timeout that is later than
 * the caller's error. The last one registered runs first. Throws outside a scope.
 */
export function onScopeEnd(fn: () => unknown): void {
  const scope = currentScope();
  if (!scope) throw new Error('onScopeEnd() was called outside a scope, so its callback would never run');
  scope.onEnd(callback(fn, 'onScopeEnd(): fn'));
}

/** Runs `fn` with no scope: no deadline or abort of the caller reaches what it starts. */
export function detach<T>(fn: () => T): T {
  return storage.run(undefined, fn);
}

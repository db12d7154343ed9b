import { cleanUpAround, type CleanUp, type Delivery } from './clean-up.js';
import { outwardsFrom, Scope, scopeIn, storage, type ScopeHost, type Store } from './scope.js';

// What an adapter asks before it begins a query or a request. The rule itself is in clean-up.ts.

/** How long after its abort a method that has ended still keeps a client from repeating a request, in ms. */
const LATE_RETRIES = 10_000;

/** For an error that goes to a callback. */
export const afterThisTick: Delivery = (tell) => process.nextTick(tell);

/** For an error that goes to a promise. Not `queueMicrotask`, which fake timers replace. */
export const afterThisJob: Delivery = (tell) => void Promise.resolve().then(tell);

/** Stands for an aborted scope that has ended, and refuses in its name. */
class ReplacedScope extends Scope {
  readonly operation: string;
  readonly host: ScopeHost;
  readonly number: number;

  constructor(private readonly original: Scope) {
    super(undefined, original.clock, Infinity);
    ({ operation: this.operation, host: this.host, number: this.number } = original);
    this.abort(original.reason);
  }

  protected override createCleanUp(): CleanUp {
    return this.original.cleanUp as CleanUp;
  }

  protected expire(): void {
    // It is aborted from the start.
  }
}

/**
 * The scope of the code that is about to begin some work. That is the current one, with one exception. When one part of
 * a `Promise.all` has ended an aborted method, the other parts run on, and must not clean up beside the retry.
 */
export function callersScope(): Scope | undefined {
  return callersScopeIn(storage.getStore());
}

/** The same for a store that has been read already. */
export function callersScopeIn(store: Store): Scope | undefined {
  const scope = scopeIn(store);
  if (scope === undefined || !scope.ended) return scope;
  return scope.cleanUp?.isReplaced ? new ReplacedScope(scope) : undefined;
}

/**
 * The scope for a query that code in `caller` makes now: `caller` itself or, after its abort, its clean-up. If the
 * answer is an aborted scope, the query must fail with that scope's reason. Unless it is `spared`, it has then been
 * counted as refused.
 */
export function scopeForQuery(caller: Scope, spared = false): Scope {
  // A deadline may have passed with no timer run yet.
  caller.isAbortedNow();
  const cleanUp = cleanUpAround(caller);
  if (!cleanUp) return caller;
  const scope = caller.aborted ? cleanUp.forWork : caller;
  if (scope && !cleanUp.isInCallersTransaction) return scope;
  if (!spared) cleanUp.refuse(afterThisTick, scope && "caller's transaction");
  return caller.aborted ? caller : cleanUp.abortedScope;
}

/** Whether {@link scopeForRequest} may have an answer. */
export function hasScope(): boolean {
  const scope = scopeIn(storage.getStore());
  return scope !== undefined && (!scope.ended || scope.aborted);
}

/**
 * The same for an HTTP request that the running code makes, or undefined outside a scope. `describe` gives its method
 * and URL. It does not abort a scope whose deadline has passed unnoticed.
 */
export function scopeForRequest(describe: () => string, delivery = afterThisTick): Scope | undefined {
  const scope = callersScope() ?? scopeIn(storage.getStore());
  if (!scope) return undefined;
  const cleanUp = cleanUpAround(scope);
  if (!cleanUp) return scope.ended ? undefined : scope;
  const request = describe();
  // A client may fail its caller and retry all the same, when the method has ended.
  const isRecent = !scope.ended || scope.clock.now() < cleanUp.startedAt + LATE_RETRIES;
  if (isRecent && cleanUp.hasCut(request)) {
    cleanUp.refuse(delivery, cleanUp.isUntold ? 'not told' : 'cut request');
    return cleanUp.abortedScope;
  }
  if (scope.ended) return undefined;
  const work = scope.aborted ? cleanUp.forWork : scope;
  if (work) return work;
  if (cleanUp.isUntold) cleanUp.noteCut(request);
  cleanUp.refuse(delivery);
  return scope;
}

/** Notes that an abort has found a COMMIT on its way, so that no call around it is retried. */
export function noteUnknownCommit(scope: Scope): void {
  for (const outer of outwardsFrom(scope)) outer.noteUnknownCommit?.();
  for (const { repeats } of scope.attemptsAround()) repeats.hasUnknownCommit = true;
}

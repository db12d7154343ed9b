import { isCancellation, isOrWraps } from '../errors/classify.js';
import { codeOf, isPassingCancellation, passingCancellation } from '../errors/errors.js';
import { isObject } from '../errors/fields.js';
import type { Log } from '../telemetry/log.js';
import { outwardsFrom, type Scope } from './scope.js';

// Shared work, such as a cache's loader, runs in the scope of whoever began it. When that scope aborts, the others
// who await the work get its reason too. They are bystanders: nobody has called their work off.

/** By abort reason: the scopes around the aborted work. It was their own work, so they are no bystanders. */
const owners = new WeakMap<object, WeakSet<Scope>>();

/** Notes that work which was begun in `scope`, or in none, is being aborted for this reason. */
export function noteAbort(reason: unknown, scope: Scope | undefined): void {
  // Any other reason may be an error that is also thrown in earnest.
  if (!isObject(reason) || !(isCancellation(reason) || codeOf(reason) === 'TIMEOUT')) return;
  let scopes = owners.get(reason);
  if (!scopes) owners.set(reason, (scopes = new WeakSet()));
  for (const owner of outwardsFrom(scope)) {
    if (scopes.has(owner)) break;
    scopes.add(owner);
  }
}

/** Whether an error that has reached `scope` comes from the abort of another's work. */
export function isAnothersAbort(error: unknown, scope: Scope): boolean {
  if (scope.aborted) return false;
  return isOrWraps(
    error,
    (link) => isPassingCancellation(link) || owners.get(link as object)?.has(scope) === false,
  );
}

/** The error as `scope` is to see it: another's cancellation is a passing failure there. */
export function asSeenFrom(scope: Scope, error: unknown): unknown {
  return isCancellation(error) && isAnothersAbort(error, scope) ? passingCancellation(error) : error;
}

export function warnOfSharedWork(log: Log, operation: string): void {
  log.warn(
    `${operation} bystander`,
    () =>
      `${operation} failed because work that it shares with another caller was aborted with that caller. ` +
      "Run shared work outside its first caller's scope, with @Coalesce, @Detached() or detach()",
  );
}

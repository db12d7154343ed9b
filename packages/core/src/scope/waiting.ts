import { timeoutError, type TimeoutError } from '../errors/errors.js';
import type { Dependent, Scope } from './scope.js';

/** A timeout names this many calls, and as many queries and requests. */
const MAX_NAMED = 5;

const boundWork = new WeakMap<TimeoutError, readonly string[]>();

/** The queries and requests that were in flight when this limit passed, such as `a database query`. */
export function boundWorkOf(error: TimeoutError): readonly string[] {
  return boundWork.get(error) ?? [];
}

/** The calls that run directly in a scope, newest first. Its queries and requests are added to `bound`. */
function callsIn(scope: Scope, bound: Set<string>): Dependent[] {
  const calls: Dependent[] = [];
  for (let each = scope.newestDependent; each; each = each.previous) {
    const description = bound.size < MAX_NAMED ? each.describe?.() : undefined;
    if (description !== undefined) bound.add(description);
    if (each.operation !== undefined) calls.push(each);
    else
      for (const follower of each.scopes ?? []) for (const call of callsIn(follower, bound)) calls.push(call);
  }
  return calls;
}

/**
 * The error for a scope whose limit has passed. It names the innermost calls that were still running, and each of
 * them counts a timeout of its caller's. `prefix` begins the message.
 */
export function timeoutOf(scope: Scope, limit: number, prefix?: string): TimeoutError {
  if (!scope.newestDependent) return timeoutError(scope.operation, limit, [], prefix);
  const [names, bound] = [new Set<string>(), new Set<string>()];
  const open = callsIn(scope, bound);
  for (let call = open.pop(); call; call = open.pop()) {
    const inner = call.scopes?.flatMap((attempt) => callsIn(attempt, bound)) ?? [];
    for (const each of inner) open.push(each);
    if (inner.length > 0) continue;
    call.outlasted?.(scope);
    if (names.size < MAX_NAMED) names.add(call.operation as string);
  }
  const error = timeoutError(scope.operation, limit, [...names], prefix);
  if (bound.size > 0) boundWork.set(error, [...bound]);
  return error;
}

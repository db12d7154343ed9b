import type { Scope } from './scope.js';

/**
 * A scope and all those that wait for its work, nearest first and each once. Unlike `outwardsFrom`, it goes on from a
 * shared run to every one of its callers.
 */
export function* scopesServedBy(innermost: Scope | undefined): Generator<Scope> {
  const scopes = new Set(innermost ? [innermost] : []);
  for (const scope of scopes) {
    if (scope.ended) continue;
    yield scope;
    for (const outer of scope.enclosing) scopes.add(outer);
  }
}

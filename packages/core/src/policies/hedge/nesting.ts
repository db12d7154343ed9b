import type { Scope } from '../../scope/scope.js';

/** The race of each attempt that may be hedged, and of each hedge. An entry lasts as long as its attempt. */
const races = new WeakMap<Scope, object>();

export function noteRacer(attempt: Scope, race: object): void {
  races.set(attempt, race);
}

/**
 * Whether hedged calls further out do the hedging for the work in a scope, so that hedges there would multiply theirs.
 * Beneath a shared run that holds only `for now`, since the run's callers change.
 */
export function isHedgedFurtherOut(innermost: Scope | undefined): boolean | 'for now' {
  if (!innermost) return false;
  const scopes = new Set([innermost]);
  const found = new Set<object>();
  let isShared = false;
  for (const scope of scopes) {
    const race = races.get(scope);
    const { enclosing } = scope;
    // One caller of the work has no hedged call around it.
    if (scope.ended || (!race && enclosing.length === 0)) return false;
    // A hedge has joined the very run that it was to overtake. Only a hedge inside that run can still help.
    if (race && found.has(race)) return false;
    if (race) found.add(race);
    else {
      isShared ||= enclosing[0] !== scope.parent;
      for (const outer of enclosing) scopes.add(outer);
    }
  }
  return isShared ? 'for now' : true;
}

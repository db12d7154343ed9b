import { Breaker, controlBreaker, type CircuitState, type Runtime } from '../../core/src/index.js';
import type { Report } from './report.js';

export function reportBreakers(runtime: Runtime, downWhenOpen: boolean | string[]): Report {
  // First, since it throws for a misspelt name, and makes the breaker of a policy that has had no call yet.
  const vital = Array.isArray(downWhenOpen) ? downWhenOpen.map((name) => controlBreaker(runtime, name)) : [];
  const states = new Map<string, CircuitState>();
  for (const { name, state } of runtime.states.all(Breaker)) {
    // Classes in different modules may share a name. The worst of their breakers stands for it.
    if (state === 'open' || (states.get(name) ?? 'closed') === 'closed') states.set(name, state);
  }
  // Half-open is up: a breaker needs calls to close, and an instance that is down gets none.
  const deciding = downWhenOpen === true ? [...states.values()] : vital.map(({ state }) => state);
  return { status: deciding.includes('open') ? 'down' : 'up', states: Object.fromEntries(states) };
}

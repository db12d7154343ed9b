import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import type { CircuitState } from '../policies/circuit-breaker/events.js';
import type { Runtime } from './runtime.js';
import { Breaker } from '../policies/circuit-breaker/breaker.js';

/** A circuit breaker, for looking at and for operating by hand. */
export interface BreakerControl {
  /** With a `key`, the state of its worst circuit. */
  readonly state: CircuitState;
  /** Opens it, for every key, until `reset()`. */
  open(): void;
  /** Closes it and empties its window. */
  reset(): void;
}

export function controlBreaker(runtime: Runtime, name: string): BreakerControl {
  const exists = runtime.states.all(Breaker).some((breaker) => breaker.name === name);
  // A policy that only `run` uses has no state before its first call.
  if (!exists && runtime.configuration.policies.has(name)) runtime.runner.prepare(name);
  const all = runtime.states.all(Breaker);
  // Classes in different modules may share a name, and so may their unnamed breakers.
  const breakers = all.filter((breaker) => breaker.name === name);
  if (breakers.length === 0) {
    throw new TimeboxConfigError(
      `No circuit breaker is named ${quote(name)}; the names are ${quote(all.map((breaker) => breaker.name))}`,
    );
  }
  return {
    get state(): CircuitState {
      const states = breakers.map((breaker) => breaker.state);
      return (['open', 'half-open'] as const).find((state) => states.includes(state)) ?? 'closed';
    },
    open: () => breakers.forEach((breaker) => breaker.hold()),
    reset: () => breakers.forEach((breaker) => breaker.reset()),
  };
}

/** `'half-open'` lets only probes through. */
export type CircuitState = 'closed' | 'open' | 'half-open';

/** A circuit has changed its state. */
export interface CircuitEvent {
  readonly type: 'circuit';
  /** Of the breaker. */
  readonly name: string;
  readonly state: CircuitState;
  /** Where the breaker has a circuit for each key. */
  readonly key?: string;
}

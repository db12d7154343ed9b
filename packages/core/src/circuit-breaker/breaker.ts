import { isDeepStrictEqual } from 'node:util';
import type { CircuitState } from '../runtime/events.js';
import type { Runtime } from '../runtime/runtime.js';
import { Keyed } from '../state/keyed.js';
import type { State } from '../state/states.js';
import { now } from '../time/clock.js';
import { Circuit, type CircuitOwner } from './circuit.js';
import type { BreakerSettings } from './options.js';

/** The circuits of one name: one, or one for each key. */
export class Breaker implements State<BreakerSettings>, CircuitOwner {
  static readonly policy = 'circuitBreaker';
  readonly transitions: Record<CircuitState, number> = { closed: 0, open: 0, 'half-open': 0 };
  rejections = 0;
  /** Opened by hand: it refuses every key until it is reset. */
  held = false;
  private readonly circuits = new Keyed((key) => new Circuit(this, key));

  constructor(
    readonly name: string,
    public settings: BreakerSettings,
    private readonly runtime: Runtime,
  ) {}

  get keys(): number {
    return this.circuits.keys;
  }

  /** How many circuits are in each state. Before the first call that is one, closed. */
  get census(): Record<CircuitState, number> {
    const census = { closed: 0, open: 0, 'half-open': 0 };
    const time = now();
    const states = this.circuits.all().map((circuit) => circuit.stateAt(time));
    for (const state of states.length > 0 ? states : (['closed'] as const))
      census[this.held ? 'open' : state]++;
    return census;
  }

  /** That of its worst circuit. */
  get state(): CircuitState {
    const { census } = this;
    if (census.open > 0) return 'open';
    return census['half-open'] > 0 ? 'half-open' : 'closed';
  }

  circuit(key: string | undefined, time: number): Circuit {
    // A circuit is never busy, so there is always room.
    return this.circuits.get(key, this.settings.maxKeys, time) as Circuit;
  }

  update(settings: BreakerSettings): void {
    const { window, probes } = this.settings;
    const windowChanged = !isDeepStrictEqual(settings.window, window);
    this.settings = settings;
    if (windowChanged || settings.probes !== probes)
      for (const circuit of this.circuits.all()) circuit.adapt(windowChanged);
  }

  hold(): void {
    const wasOpen = this.census.open > 0 && this.keys === 0;
    if (this.held) return;
    this.held = true;
    if (!wasOpen) this.announce('open', undefined);
  }

  reset(): void {
    const { held } = this;
    for (const circuit of this.circuits.all()) circuit.close();
    this.held = false;
    if (held) this.announce('closed', undefined);
  }

  changed(circuit: Circuit, state: CircuitState): void {
    if (!this.held) this.announce(state, circuit.key);
  }

  private announce(state: CircuitState, key: string | undefined): void {
    this.transitions[state]++;
    this.runtime.emit({ type: 'circuit', name: this.name, state, ...(key !== undefined && { key }) });
  }
}

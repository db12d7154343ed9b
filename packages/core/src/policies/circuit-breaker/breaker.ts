import { isDeepStrictEqual } from 'node:util';
import { Keyed } from '../../state/keyed.js';
import type { State, StateHost } from '../../state/states.js';
import type { BreakerChange, Membership, SharedBreaker } from '../../state/store.js';
import { now } from '../../time/clock.js';
import { Circuit, type CircuitOwner } from './circuit.js';
import type { CircuitEvent, CircuitState } from './events.js';
import type { BreakerSettings } from './options.js';

/** The circuits of one name: one, or one for each key. */
export class Breaker implements State<BreakerSettings>, CircuitOwner, SharedBreaker {
  static readonly policy = 'circuitBreaker';
  readonly transitions: Record<CircuitState, number> = { closed: 0, open: 0, 'half-open': 0 };
  rejections = 0;
  /** Opened by hand: it refuses every key until it is reset. */
  held = false;
  isOff = false;
  private readonly circuits = new Keyed((key) => new Circuit(this, key));
  private membership: Membership | undefined = undefined;
  /** The circuit that is being changed on someone else's word. Publishing that change would echo it. */
  private imposedOn: Circuit | undefined = undefined;

  constructor(
    readonly name: string,
    public settings: BreakerSettings,
    private readonly host: StateHost,
  ) {
    this.share();
  }

  get keys(): number {
    return this.circuits.keys;
  }

  /** How many circuits are in each state. Before the first call that is one, closed. One that is off has none. */
  get census(): Record<CircuitState, number> {
    const census = { closed: 0, open: 0, 'half-open': 0 };
    if (this.isOff) return census;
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
    this.share();
    if (windowChanged || settings.probes !== probes)
      for (const circuit of this.circuits.all()) circuit.adapt(windowChanged);
  }

  hold(): void {
    this.membership?.publish({ type: 'hold' });
    this.holdHere();
  }

  reset(): void {
    this.membership?.publish({ type: 'reset' });
    this.resetHere();
  }

  adopt(change: BreakerChange): void {
    if (change.type === 'open') {
      const circuit = this.circuit(change.key, now());
      if (change.until > circuit.openUntil) this.impose(circuit, () => circuit.open(change.until));
    } else if (change.type === 'close') {
      const circuit = this.circuits.find(change.key);
      // Another instance's probes say nothing against a circuit that has opened again since.
      if (circuit?.stateAt(now()) === 'half-open') this.impose(circuit, () => circuit.close());
    } else if (change.type === 'hold') this.holdHere();
    else this.resetHere();
  }

  changed(circuit: Circuit, state: CircuitState): void {
    const { key } = circuit;
    if (circuit === this.imposedOn) this.imposedOn = undefined;
    else if (state === 'open') this.membership?.publish({ type: 'open', key, until: circuit.openUntil });
    else if (state === 'closed') this.membership?.publish({ type: 'close', key });
    if (!this.held) this.announce(state, key);
  }

  private share(): void {
    if (this.settings.shared) this.membership ??= this.host.sharing?.link.join(this);
    else {
      this.membership?.leave();
      this.membership = undefined;
    }
  }

  private impose(circuit: Circuit, change: () => void): void {
    this.imposedOn = circuit;
    change();
    this.imposedOn = undefined;
  }

  private holdHere(): void {
    const wasOpen = this.census.open > 0 && this.keys === 0;
    if (this.held) return;
    this.held = true;
    if (!wasOpen) this.announce('open', undefined);
  }

  private resetHere(): void {
    const { held } = this;
    for (const circuit of this.circuits.all()) this.impose(circuit, () => circuit.close());
    this.held = false;
    if (held) this.announce('closed', undefined);
  }

  private announce(state: CircuitState, key: string | undefined): void {
    this.transitions[state]++;
    const event: CircuitEvent = {
      type: 'circuit',
      name: this.name,
      state,
      ...(key !== undefined && { key }),
    };
    this.host.emit(event);
  }
}

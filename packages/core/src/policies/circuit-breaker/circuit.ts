import type { Scope } from '../../scope/scope.js';
import { scopesServedBy } from '../../scope/served-scopes.js';
import type { Cell } from '../../state/keyed.js';
import type { CircuitState } from './events.js';
import type { BreakerSettings } from './options.js';
import { createWindow, shouldOpen, type Window } from './window.js';

interface Probe {
  readonly startedAt: number;
  /** The attempt that holds the place. */
  readonly holder: Scope;
}

type Phase =
  | { readonly state: 'closed'; window: Window }
  | { readonly state: 'open'; readonly until: number }
  | { readonly state: 'half-open'; readonly probes: Set<Probe>; passed: number };

/** Says which phase, or which probe's place, admitted an attempt. Its result counts only there. */
export type Pass = Phase | Probe;

export type Verdict = 'success' | 'failure' | 'neither';

/** What a circuit belongs to. */
export interface CircuitOwner {
  readonly settings: BreakerSettings;
  changed(circuit: Circuit, state: CircuitState): void;
}

/** Probes usually answer soon, so a caller that one keeps out is told to come back within this many ms. */
const HALF_OPEN_RETRY_AFTER = 1000;

/** The state machine of one circuit. It has no timer: an open circuit turns half-open when next looked at. */
export class Circuit implements Cell {
  readonly busy = false;
  private phase: Phase;

  constructor(
    private readonly owner: CircuitOwner,
    readonly key: string | undefined,
  ) {
    this.phase = this.closed();
  }

  /** The moment at which it turns, or turned, half-open. Only an open circuit has one. */
  get openUntil(): number {
    return this.phase.state === 'open' ? this.phase.until : -Infinity;
  }

  isIdle(): boolean {
    return this.phase.state === 'closed' && this.phase.window.failures === 0;
  }

  stateAt(time: number): CircuitState {
    return this.phaseAt(time).state;
  }

  /** The ms after which it is worth asking again, or 0 if an attempt can pass after `ahead` others. */
  waitAt(time: number, ahead: number): number {
    const phase = this.phaseAt(time);
    if (phase.state === 'closed') return 0;
    if (phase.state === 'open') return phase.until - time;
    const { probes, openFor } = this.owner.settings;
    for (const probe of phase.probes) if (time - probe.startedAt >= openFor) phase.probes.delete(probe);
    return phase.probes.size + phase.passed + ahead < probes ? 0 : Math.min(HALF_OPEN_RETRY_AFTER, openFor);
  }

  /** For an attempt that has no wait. */
  admit(holder: Scope, time: number): Pass {
    const { phase } = this;
    if (phase.state !== 'half-open') return phase;
    const probe = { startedAt: time, holder };
    phase.probes.add(probe);
    return probe;
  }

  /** The probe that `scope`, or one that waits for it, is running. */
  probeAround(scope: Scope | undefined): Pass | undefined {
    const { phase } = this;
    if (phase.state !== 'half-open' || phase.probes.size === 0) return undefined;
    for (const holder of scopesServedBy(scope))
      for (const probe of phase.probes) if (probe.holder === holder) return probe;
    return undefined;
  }

  record(pass: Pass, verdict: Verdict, duration: number, time: number): void {
    const { phase } = this;
    const { settings } = this.owner;
    const slow = duration > settings.slowCallDuration;
    if (phase.state === 'closed') {
      if (pass !== phase || verdict === 'neither') return;
      phase.window.record(verdict === 'failure', slow, time);
      if (shouldOpen(phase.window, settings)) this.open(time + settings.openFor);
    } else if (phase.state === 'half-open' && phase.probes.delete(pass as Probe) && verdict !== 'neither') {
      if (verdict === 'failure' || slow) this.open(time + settings.openFor);
      else if (++phase.passed >= settings.probes) this.close();
    }
  }

  open(until: number): void {
    this.enter({ state: 'open', until });
  }

  close(): void {
    this.enter(this.closed());
  }

  /** Takes up new settings. Only a window of another shape starts afresh. */
  adapt(windowChanged: boolean): void {
    const { phase } = this;
    if (phase.state === 'closed' && windowChanged) phase.window = createWindow(this.owner.settings.window);
    if (phase.state === 'half-open' && phase.passed >= this.owner.settings.probes) this.close();
  }

  private closed(): Phase {
    return { state: 'closed', window: createWindow(this.owner.settings.window) };
  }

  private phaseAt(time: number): Phase {
    if (this.phase.state === 'open' && time >= this.phase.until) {
      this.enter({ state: 'half-open', probes: new Set(), passed: 0 });
    }
    return this.phase;
  }

  private enter(phase: Phase): void {
    const before = this.phase.state;
    this.phase = phase;
    if (phase.state !== before) this.owner.changed(this, phase.state);
  }
}

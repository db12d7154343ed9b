import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import { Gate, type Listener, type Stage } from '../../pipeline/stage.js';
import { Wait } from '../../pipeline/wait.js';
import { counter, gauge, type Family } from '../../telemetry/family.js';
import type { LogLine } from '../../telemetry/log.js';
import { now } from '../../time/clock.js';
import { perMethod, type Site, type Surroundings } from '../policy.js';
import type { FaultEffect, FaultSettings } from './options.js';

/** An attempt has met an injected fault. */
export interface FaultEvent {
  readonly type: 'fault';
  readonly operation: string;
  readonly attempt: number;
  readonly effect: 'latency' | 'error' | 'hang';
}

export class FaultCounts {
  readonly met: Record<FaultEffect, number> = { latency: 0, error: 0, hang: 0 };
  private faults: readonly Fault[] = [];

  /** Worked out when asked, since a `run` with options of its own leaves no pipeline to rebuild when a fault ends. */
  get active(): number {
    return this.faults.filter(({ ended }) => !ended).length;
  }

  add(faults: readonly Fault[]): void {
    this.faults = [...new Set([...this.faults, ...faults])].filter(({ ended }) => !ended);
  }
}

/** One injected fault. */
export class Fault {
  met = 0;
  /** The attempts that it holds up. They go on when it ends. */
  readonly waits = new Set<Wait>();
  ended = false;
  readonly endsAt: number;

  /**
   * What was drawn for a call before it started, and is kept for its first attempt. The key is its list of arguments,
   * which the call that a stream's consumer starts shares with the one that built the stream.
   */
  private readonly draws = new WeakMap<unknown[], boolean>();

  constructor(
    readonly target: string,
    readonly settings: FaultSettings,
  ) {
    this.endsAt = now() + settings.for;
  }

  /** Whether it picks the call's next attempt. Asking again gives the same answer. */
  picks(call: Call): boolean {
    if (this.ended) return false;
    const isPicked = this.draws.get(call.args) ?? this.draw(call);
    this.draws.set(call.args, isPicked);
    return isPicked;
  }

  /** Whether this attempt meets it. The next one gets a new draw. */
  meets(call: Call): boolean {
    const drawn = this.draws.get(call.args);
    this.forget(call);
    // A method that returns a plain value cannot be kept waiting.
    if (this.ended || (this.settings.effect !== 'error' && !call.patient)) return false;
    return drawn ?? this.draw(call);
  }

  forget(call: Call): void {
    this.draws.delete(call.args);
  }

  end(): void {
    this.ended = true;
    for (const wait of this.waits) wait.ring();
  }

  private draw(call: Call): boolean {
    const { rate, when } = this.settings;
    if (Math.random() >= rate) return false;
    return !when || Boolean(call.guard("a fault's when", () => when(...call.args)));
  }
}

/** A gate, so that no method that it picks runs ahead of it. It is in a pipeline only while a fault is. */
class FaultGate extends Gate {
  constructor(
    private readonly fault: Fault,
    private readonly counts: FaultCounts,
    inner: Stage,
  ) {
    super(inner);
  }

  admits(call: Call): boolean {
    return !this.fault.picks(call);
  }

  override hasSpareRoom(): boolean {
    return true;
  }

  override run(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    if (!attempt.underway) return this.pass(call, attempt, outer, time);
    // It is too late to hold back a method that is running.
    this.fault.forget(call);
    this.inner.run(call, attempt, outer, time);
  }

  protected pass(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    const { fault, inner } = this;
    if (!fault.meets(call)) return inner.run(call, attempt, outer, time);
    const { effect, error, latency = Infinity } = fault.settings;
    const event: FaultEvent = { type: 'fault', operation: call.operation, attempt: attempt.number, effect };
    fault.met++;
    this.counts.met[effect]++;
    call.emit(event);
    if (error) return attempt.failWith(outer, typeof error === 'function' ? errorFrom(error) : error);
    const leave = (): void => void fault.waits.delete(wait);
    const goOn = (dueAt: number): void => {
      leave();
      inner.run(call, attempt, outer, dueAt);
    };
    const wait = new Wait(call, attempt, outer, goOn, leave);
    fault.waits.add(wait);
    wait.attend(Math.min(latency, fault.endsAt - time));
  }
}

function errorFrom(make: () => unknown): unknown {
  try {
    return make();
  } catch (error) {
    return error;
  }
}

/** The stages of these faults, outermost first. */
export function faultGates(faults: readonly Fault[], inner: Stage, { stats }: Site): Gate[] {
  const counts = faults.length > 0 ? stats.of(FaultCounts) : stats.find(FaultCounts);
  counts?.add(faults);
  let next = inner;
  return faults
    .toReversed()
    .map((fault) => (next = new FaultGate(fault, counts as FaultCounts, next)))
    .reverse();
}

export const faultLine = ({ operation, effect }: FaultEvent): LogLine => ({
  subject: `${operation} fault`,
  text: () => `${operation} met an injected fault (${effect})`,
});

export function faultFamilies(application: Surroundings): Family[] {
  const family = perMethod(application);
  return [
    family(
      gauge('faults_active', 'Injected faults that are in force.'),
      (it) => it.find(FaultCounts)?.active,
    ),
    family(
      counter('faults_total', 'Attempts that met an injected fault, by its effect.'),
      (it) => it.find(FaultCounts)?.met,
      'effect',
    ),
  ];
}

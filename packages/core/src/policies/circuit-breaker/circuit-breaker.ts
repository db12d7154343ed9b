import { CircuitOpenError, codeOf, isCallersDeadline, withoutStack } from '../../errors/errors.js';
import { selects, type ErrorTest } from '../../options/error-filter.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import { Gate, type Listener, type Stage } from '../../pipeline/stage.js';
import { isAnothersAbort } from '../../scope/bystanders.js';
import { keyOf } from '../../state/keyed.js';
import { counter, gauge } from '../../telemetry/family.js';
import { perName, type Policy } from '../policy.js';
import { Breaker } from './breaker.js';
import type { Circuit, Pass } from './circuit.js';
import type { CircuitEvent } from './events.js';
import { completeBreaker, parseBreaker, type BreakerSettings } from './options.js';

class BreakerGate extends Gate {
  private readonly isFailure: ErrorTest;

  constructor(
    private readonly settings: BreakerSettings,
    private readonly breaker: Breaker,
    inner: Stage,
  ) {
    super(inner);
    this.isFailure = selects(settings.failOn, settings.skipOn);
  }

  admits(call: Call, time: number, ahead: number): boolean {
    const circuit = this.breaker.circuit(keyOf(call, this.settings.key), time);
    return (
      !this.breaker.held &&
      (circuit.waitAt(time, ahead) === 0 || circuit.probeAround(call.parent) !== undefined)
    );
  }

  override hasSpareRoom(call: Call, time: number): boolean {
    const { breaker, settings } = this;
    return !breaker.held && breaker.circuit(keyOf(call, settings.key), time).stateAt(time) === 'closed';
  }

  protected pass(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    const { breaker } = this;
    const circuit = breaker.circuit(keyOf(call, this.settings.key), time);
    const wait = breaker.held ? breaker.settings.openFor : circuit.waitAt(time, 0);
    // A probe that could not make its own inner calls would never reach the dependency.
    const borrowed = breaker.held ? undefined : circuit.probeAround(call.parent);
    if (wait > 0 && !borrowed) {
      breaker.rejections++;
      attempt.refuse(
        outer,
        breaker.name,
        withoutStack(() => new CircuitOpenError(breaker.name, Math.ceil(wait))),
      );
      return;
    }
    const pass = borrowed ?? circuit.admit(attempt, time);
    this.inner.run(call, attempt, new Recorder(this, circuit, pass, pass !== borrowed, time, outer), time);
  }

  /** Whether the error says something about the dependency. */
  blames(call: Call, attempt: Attempt, error: unknown): boolean {
    // Of all that comes from outside, or from this call's own policies, only a time limit of ours does.
    const isOurs = call.cancelled || attempt.aborted || error === attempt.ownError;
    if (error !== undefined && isOurs && codeOf(error) !== 'TIMEOUT') return false;
    if (isCallersDeadline(error) || isAnothersAbort(error, attempt)) return false;
    return Boolean(call.guard('failOn or skipOn', () => this.isFailure(error)));
  }
}

/** Tells the circuit how one attempt went. */
class Recorder implements Listener {
  constructor(
    private readonly gate: BreakerGate,
    private readonly circuit: Circuit,
    private readonly pass: Pass,
    /** On a borrowed pass only a failure counts: the rest is for the lender to say. */
    private readonly ownsPass: boolean,
    private readonly startedAt: number,
    private readonly outer: Listener,
  ) {}

  succeed(call: Call, attempt: Attempt, value: unknown, time: number): void {
    if (this.ownsPass) this.circuit.record(this.pass, 'success', time - this.startedAt, time);
    this.outer.succeed(call, attempt, value, time);
  }

  fail(call: Call, attempt: Attempt, error: unknown): void {
    const time = call.clock.now();
    const failed = this.gate.blames(call, attempt, error);
    if (failed || this.ownsPass)
      this.circuit.record(this.pass, failed ? 'failure' : 'neither', time - this.startedAt, time);
    this.outer.fail(call, attempt, error);
  }
}

export const circuitBreaker: Policy<BreakerSettings, CircuitEvent> = {
  parse: parseBreaker,
  complete: completeBreaker,
  share: (settings, name) => ({ name, ...settings }),
  create: (settings, inner, { application, owner }) =>
    new BreakerGate(settings, application.states.claim(Breaker, settings, owner), inner),
  lines: {
    // Keys come from arguments, and stay out.
    circuit: ({ name, state, key }) => ({
      subject: `${name} ${state}`,
      text: () => `The circuit ${name} is ${state}${key === undefined ? '' : ' for one of its keys'}`,
    }),
  },
  families(application) {
    const family = perName(application, () => application.states.all(Breaker));
    return [
      family(
        gauge('circuit_state', 'Circuits in each state: one in all, or one for each key.'),
        (it) => it.census,
        'state',
      ),
      family(
        counter('circuit_transitions_total', 'Changes into each state.'),
        (it) => it.transitions,
        'state',
      ),
      family(counter('circuit_rejections_total', 'Attempts that a breaker refused.'), (it) => it.rejections),
    ];
  },
};

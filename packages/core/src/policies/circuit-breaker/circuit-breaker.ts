import { CircuitOpenError, codeOf, isCallersDeadline, withoutStack } from '../../errors/errors.js';
import { selects, type ErrorTest } from '../../options/error-filter.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener, Policy, Stage } from '../../pipeline/policy.js';
import { reject } from '../../pipeline/reject.js';
import { keyOf } from '../../state/keyed.js';
import { now } from '../../time/clock.js';
import { Breaker } from './breaker.js';
import type { Circuit, Pass } from './circuit.js';
import { completeBreaker, parseBreaker, type BreakerSettings } from './options.js';

class BreakerStage implements Stage {
  private readonly isFailure: ErrorTest;

  constructor(
    private readonly settings: BreakerSettings,
    private readonly breaker: Breaker,
    private readonly inner: Stage,
  ) {
    this.isFailure = selects(settings.failOn, settings.skipOn);
  }

  run(call: Call, outer: Listener, time: number): void {
    const { breaker } = this;
    const circuit = breaker.circuit(keyOf(call, this.settings.key), time);
    const pass = breaker.held ? breaker.settings.openFor : circuit.admit(time);
    if (typeof pass !== 'number') this.inner.run(call, new Recorder(this, circuit, pass, time, outer), time);
    else if (call.notes?.tentative) this.inner.run(call, outer, time);
    else {
      breaker.rejections++;
      reject(
        call,
        outer,
        breaker.name,
        withoutStack(() => new CircuitOpenError(breaker.name, Math.ceil(pass))),
      );
    }
  }

  /** Whether the error says something about the dependency. */
  blames(call: Call, error: unknown): boolean {
    // Of all that comes from outside, or from this call's own policies, only a time limit of ours does.
    const isOurs = call.cancelled || error === call.notes?.ownError;
    if (error !== undefined && isOurs && codeOf(error) !== 'TIMEOUT') return false;
    if (isCallersDeadline(error)) return false;
    return Boolean(call.guard('failOn or skipOn', () => this.isFailure(error)));
  }
}

/** Tells the circuit how one attempt went. */
class Recorder implements Listener {
  constructor(
    private readonly stage: BreakerStage,
    private readonly circuit: Circuit,
    private readonly pass: Pass,
    private readonly startedAt: number,
    private readonly outer: Listener,
  ) {}

  succeed(call: Call, value: unknown, time: number): void {
    this.circuit.record(this.pass, 'success', time - this.startedAt, time);
    this.outer.succeed(call, value, time);
  }

  fail(call: Call, error: unknown): void {
    const time = now();
    const verdict = this.stage.blames(call, error) ? 'failure' : 'neither';
    this.circuit.record(this.pass, verdict, time - this.startedAt, time);
    this.outer.fail(call, error);
  }
}

export const circuitBreaker: Policy<BreakerSettings> = {
  parse: parseBreaker,
  complete: completeBreaker,
  share: (settings, name) => ({ name, ...settings }),
  create: (settings, inner, operation) =>
    new BreakerStage(settings, operation.runtime.states.claim(Breaker, settings, operation), inner),
};

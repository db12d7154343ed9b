import { isPromise } from 'node:util/types';
import { CancelledError, isPassingCancellation, withoutStack } from '../errors/errors.js';
import type { Attempt } from '../pipeline/attempt.js';
import { Call, type AnyFunction, type Task } from '../pipeline/call.js';
import type { Result } from '../pipeline/observer.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Scope } from '../scope/scope.js';
import { reporterFor, reportIfUnawaited } from '../scope/unawaited.js';
import type { Outcome } from '../telemetry/stats.js';
import { answeringPromise } from './attempt-promises.js';
import { kindOf, NativePromise } from './kinds.js';

/** A run of the method that came before its call, and the scope that it ran in. The first attempt takes it over. */
export interface Run {
  /** Undefined while the method is still in its synchronous part. */
  result: Result | undefined;
  readonly scope: Attempt | undefined;
}

/** Takes a stream to whoever consumes it. */
export interface Consumer {
  /** Takes what an attempt's method returned, and drives the attempt. */
  attach(attempt: Attempt, result: unknown): void;
  /** The call ended with this, and not through `attach`. */
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** A function under a pipeline. */
export interface Method {
  readonly fn: AnyFunction;
  /** For all that is known, it returns an Observable or an async iterable. */
  readonly givesStreams: boolean;
  /** Cancels its calls. */
  readonly signal: AbortSignal | undefined;
  /** A call that has not started. It gets the observers of `earlier`, none for null, or else new ones. */
  newCall(self: unknown, args: unknown[], earlier?: Call | null): MethodCall;
  /** Connects what the function, or a task in its place, has returned to the attempt. */
  connect(call: MethodCall, attempt: Attempt, value: unknown, isTask: boolean): void;
  /** The same for what it has thrown. */
  connectError(call: MethodCall, attempt: Attempt, error: unknown, isTask: boolean): void;
  /** What the caller gets in place of a value to which the method's promise has resolved. */
  limitStream(call: MethodCall, attempt: Attempt, value: unknown): unknown;
}

/** What a call that gives its caller a bare promise does not need. */
class Delivery {
  run: Run | undefined = undefined;
  consumer: Consumer | undefined = undefined;
  /** How the call ended, for a caller who comes for that later. */
  ending: Result | undefined = undefined;
  /** What the caller is to get, once that is settled by something else than the call's promise. */
  given: Result | undefined = undefined;
  /** What the method threw before the caller had been given anything. */
  thrown: { readonly error: unknown } | undefined = undefined;
  /** The latest promise or iterable with members of its own that the method has returned. */
  latest: object | undefined = undefined;
  /** The call whose delegate this is. */
  leader: MethodCall | undefined = undefined;
  isDismissed = false;
  outcome: Outcome | undefined = undefined;
}

/** Resolves a promise so that it never settles. */
const NEVER = { then(): void {} };

/** In `carried`: a value that the call resolves to now is for the method's own promise chain to carry. */
const VACANT = Symbol('vacant');

const ignore = (): void => undefined;

/** A call of a function: it runs the function, and takes the call's ending to a promise or to a consumer. */
export class MethodCall extends Call {
  patient = true;
  /** Its caller has been given something, so whatever the method returns from now on is for that. */
  isHandedOut = false;
  private made: Promise<unknown> | undefined = undefined;
  private resolveMade: ((value: unknown) => void) | undefined = undefined;
  private rejectMade: ((error: unknown) => void) | undefined = undefined;
  private carried: unknown = undefined;
  private extraDelivery: Delivery | undefined = undefined;

  constructor(
    pipeline: Pipeline,
    parent: Scope | undefined,
    readonly method: Method,
    self: unknown,
    args: unknown[],
  ) {
    super(pipeline, parent, self, args);
  }

  get delivery(): Delivery {
    return (this.extraDelivery ??= new Delivery());
  }

  get consumer(): Consumer | undefined {
    return this.extraDelivery?.consumer;
  }

  get givesPromise(): boolean {
    const delivery = this.extraDelivery;
    if (delivery?.consumer) return false;
    const result = delivery?.run?.result;
    if (!result) return this.patient && !this.method.givesStreams;
    return 'value' in result && ['promise', 'lazy'].includes(kindOf(result.value));
  }

  get mayGivePromise(): boolean {
    const run = this.extraDelivery?.run;
    return this.givesPromise || (run !== undefined && run.result === undefined);
  }

  /** The call whose delegate this is, while its caller is still to be given the method's first result. */
  get leader(): MethodCall | undefined {
    const leader = this.extraDelivery?.leader;
    return leader?.running && !leader.isHandedOut ? leader : undefined;
  }

  /** Whether anything has asked for the call's promise. */
  get hasPromise(): boolean {
    return this.made !== undefined;
  }

  /** Whether the call's promise is all there is to it. */
  get isOnlyPromise(): boolean {
    return this.made !== undefined && this.extraDelivery === undefined;
  }

  /** The call's ending, as a promise. */
  get promise(): Promise<unknown> {
    return this.made ?? this.makePromise();
  }

  /** Names the consumer. It hears at once of an ending that is already there. */
  deliverTo(consumer: Consumer): void {
    const { ending } = Object.assign(this.delivery, { consumer });
    this.isHandedOut = true;
    if (ending && 'error' in ending) consumer.reject(ending.error);
    else if (ending) consumer.resolve(ending.value);
  }

  invoke(attempt: Attempt, task: Task | undefined): void {
    const run = task ? undefined : this.extraDelivery?.run;
    if (run) return this.takeOver(attempt, run);
    let value: unknown;
    try {
      value = task
        ? attempt.apply(task.fn, this.self, task.args)
        : attempt.apply(this.method.fn, this.self, this.args);
    } catch (error) {
      attempt.returned();
      return this.method.connectError(this, attempt, error, task !== undefined);
    }
    attempt.returned();
    this.method.connect(this, attempt, value, task !== undefined);
    attempt.giveUp();
  }

  /** Reports a run that the attempt has taken over. */
  report(attempt: Attempt, { result, scope }: Run): void {
    if (!result) return;
    if (scope) attempt.takeVerdictOf(scope);
    attempt.returned();
    if ('error' in result) this.method.connectError(this, attempt, result.error, false);
    else this.method.connect(this, attempt, result.value, false);
    attempt.giveUp();
  }

  /**
   * Lets the attempt end as the promise does. The value travels on down the promise's own chain, which ends in the
   * `resolve` of the call's promise: V8 follows such a chain, so the method's errors keep their callers' frames.
   */
  follow(attempt: Attempt, promise: Promise<unknown>): void {
    if (!this.made) void this.makePromise();
    void promise.then(onValue.bind(attempt), onError.bind(attempt)).then(this.resolveMade);
  }

  /** For any thenable. A lazy one starts its work in `then`, so that is called inside the scope. */
  followThenable(attempt: Attempt, thenable: PromiseLike<unknown>): void {
    const start = (): Promise<unknown> =>
      new NativePromise((resolve, reject) => void thenable.then(resolve, reject));
    this.follow(attempt, attempt.run(start));
  }

  /** For {@link follow}: reports the method's value, and returns what its chain is to carry on. */
  carry(attempt: Attempt, value: unknown): unknown {
    const limited =
      this.pipeline.limits.idle < Infinity ? this.method.limitStream(this, attempt, value) : undefined;
    this.carried = VACANT;
    attempt.succeed(limited ?? value, limited !== undefined);
    const { carried } = this;
    this.carried = undefined;
    return carried === VACANT ? NEVER : carried;
  }

  /** Ends the call uncounted, since its method has begun no work that is the call's. The caller gets `result`. */
  withdraw(attempt: Attempt, result: Result): void {
    const { leader } = this;
    const delivery = { isDismissed: true, ending: result, given: result };
    Object.assign(this.delivery, delivery);
    // The leader ends as its delegate does.
    if (leader) Object.assign(leader.delivery, delivery);
    leader?.uncount();
    this.dismiss(
      attempt,
      withoutStack(() => new CancelledError('The method began no work')),
    );
  }

  override takeEndingOf(delegate: Call): void {
    super.takeEndingOf(delegate);
    const latest = answeringPromise(delegate) ?? (delegate as MethodCall).extraDelivery?.latest;
    if (latest) this.delivery.latest = latest;
  }

  protected createDelegate(parent: Scope): Call {
    const other = new MethodCall(this.pipeline, parent, this.method, this.self, this.args);
    const { delivery } = this;
    const { run } = delivery;
    Object.assign(other.delivery, { run, leader: this });
    other.isHandedOut = true;
    other.promise.catch(ignore);
    this.patient = true;
    delivery.run = undefined;
    return other;
  }

  /** Keeps a rejection of the call's promise from being an unhandled one. */
  hush(): void {
    this.made?.catch(ignore);
  }

  protected resolve(value: unknown, outcome: Outcome): void {
    const { extraDelivery: delivery } = this;
    if (delivery || !this.made) this.end({ value }, outcome);
    if (delivery?.consumer) delivery.consumer.resolve(value);
    else if (this.carried === VACANT) this.carried = value;
    else this.resolveMade?.(value);
  }

  protected reject(error: unknown, outcome: Outcome): void {
    if (this.extraDelivery?.isDismissed) return;
    this.end({ error }, outcome);
    if (this.consumer) return this.consumer.reject(error);
    const deliver = (result: Result): void =>
      this.inContext(() =>
        'error' in result ? this.rejectPromise(result.error) : this.resolveMade?.(result.value),
      );
    const isDelayed = this.made && this.observers?.some((observer) => observer.delayFailure?.(deliver));
    if (!isDelayed) this.rejectPromise(error);
  }

  private rejectPromise(error: unknown): void {
    const { made } = this;
    if (made && this.isNoFault) {
      // A library's own Promise class, such as that of zone.js, does not report to Node.
      const isReportable = isPromise(made) && (error === this.reason || isPassingCancellation(error));
      const isReported = isReportable && reportIfUnawaited(made, this.reporterOf(error));
      if (!isReported) this.hush();
    }
    this.rejectMade?.(error);
  }

  /** What logs that the call was cancelled with this error, and that nobody heard it. */
  reporterOf(error: unknown): () => void {
    return reporterFor(error, this.operation, this.pipeline.host.abortReports);
  }

  /** It has failed because someone left. That must not end the process where nobody awaits the call. */
  get isNoFault(): boolean {
    const ending = this.extraDelivery?.ending;
    return (
      this.cancelled || (ending !== undefined && 'error' in ending && isPassingCancellation(ending.error))
    );
  }

  private end(ending: Result, outcome: Outcome): void {
    const { delivery } = this;
    delivery.ending = ending;
    delivery.outcome = outcome;
    // No attempt has come as far as the method. An abort would reject promises that nobody is there to hear.
    delivery.run?.scope?.end();
    delivery.run = undefined;
  }

  private takeOver(attempt: Attempt, run: Run): void {
    this.delivery.run = undefined;
    run.scope?.lift();
    run.scope?.follow(attempt);
    this.report(attempt, run);
  }

  private makePromise(): Promise<unknown> {
    const promise = (this.made = new Promise((resolve, reject) => {
      this.resolveMade = resolve;
      this.rejectMade = reject;
    }));
    const ending = this.extraDelivery?.ending;
    if (!ending) return promise;
    if ('error' in ending) this.rejectPromise(ending.error);
    else this.resolveMade?.(ending.value);
    return promise;
  }
}

function onValue(this: Attempt, value: unknown): unknown {
  const call = this.call as MethodCall | undefined;
  if (call && this.active) return call.carry(this, value);
  this.succeed(value);
  return NEVER;
}

function onError(this: Attempt, error: unknown): unknown {
  // A library that schedules promise callbacks itself, as zone.js does, runs them in any caller's async context.
  if (this.call && this.active) this.call.inContext(() => this.fail(error));
  else this.endLate({ error });
  return NEVER;
}

/** Whatever a method has bound to its scope now follows its caller's. */
export function handOver(scope: Attempt | undefined, caller: Scope | undefined): void {
  scope?.lift();
  if (caller && scope?.inUse) scope.follow(caller);
  else scope?.end();
}

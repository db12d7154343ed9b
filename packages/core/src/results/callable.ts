import type { Attempt } from '../pipeline/attempt.js';
import type { AnyFunction, Call } from '../pipeline/call.js';
import { addObservers, observersAbove, type Result } from '../pipeline/observer.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { WatchedCall } from '../pipeline/watched-call.js';
import { detach } from '../scope/ambient.js';
import { callersScopeIn } from '../scope/new-work.js';
import { currentScope, storage } from '../scope/scope.js';
import { notePromise } from './attempt-promises.js';
import { Deferred, Started } from './deferred.js';
import { Habit, type Habits } from './habit.js';
import { iterableResult } from './iterable.js';
import {
  comesFromSubject,
  isBareIterable,
  isBarePromise,
  isSubject,
  kindBySyntax,
  kindOf,
  type ResultKind,
} from './kinds.js';
import { lazyResult } from './lazy.js';
import { lookAhead, settleAccounts, start, startBehind } from './look-ahead.js';
import { handOver, MethodCall, type Method, type Run } from './method-call.js';
import { observableResult } from './observable.js';
import { limitStream } from './promised-stream.js';
import { followRichPromise, imitatorOf } from './rich-promise.js';
import { Undetermined } from './undetermined.js';
import { callWatched, watchResult, type WatchedMethod } from './watched/watched-method.js';

export interface CallableOptions {
  /** What the return type says. */
  returns?: ResultKind | undefined;
  /** For a function that is made anew for each call: where to look up what its like have returned. */
  habits?: Habits;
  /** It is known not to return a plain value, whatever else it returns. */
  neverPlain?: boolean;
  /** Its policies apply only if it returns a promise or a stream. */
  onlyIfAsync?: boolean;
  /** It runs outside its caller's scope. */
  detached?: boolean;
  /** Another pipeline of the same method is around this one, with someone else's wrapper between the two. */
  inner?: boolean;
  signal?: AbortSignal | undefined;
  /** Leads to the pipeline for an Observable that comes from a Subject, or to none if no policy applies to that. */
  forSubjects?: { readonly pipeline: Pipeline | undefined } | undefined;
}

/** Its result begins no call until it is consumed. */
const isDeferred = (kind: ResultKind | undefined): boolean =>
  kind === 'lazy' || kind === 'observable' || kind === 'iterable';

function unwrap(result: Result): unknown {
  if ('error' in result) throw result.error;
  return result.value;
}

/**
 * Calls a function through a pipeline, and gives the caller the function's own kind of result.
 *
 * A function that is known to begin its work when it is called runs inside its call. Any other runs ahead of the
 * call, if the gates would admit that, and what it returns decides whether the call starts now, later or never.
 */
export class Callable implements Method, WatchedMethod {
  readonly signal: AbortSignal | undefined;
  readonly syntax: ResultKind | undefined;
  private readonly habit: Habit;
  private readonly neverPlain: boolean;
  readonly onlyIfAsync: boolean;
  private readonly detached: boolean;
  private readonly inner: boolean;
  /** Kept only where an Observable from a Subject may need another pipeline. */
  private readonly options: CallableOptions | undefined;
  private hasGivenSubject = false;

  constructor(
    /** Read at each call, because `configure` replaces an operation's pipeline. */
    private readonly source: { readonly pipeline: Pipeline },
    readonly fn: AnyFunction,
    options: CallableOptions = {},
  ) {
    this.syntax = kindBySyntax(fn);
    this.habit = (!this.syntax && options.habits?.of(fn)) || new Habit(this.syntax ?? options.returns);
    this.neverPlain = options.neverPlain === true;
    this.onlyIfAsync = options.onlyIfAsync === true;
    this.detached = options.detached === true;
    this.inner = options.inner === true;
    this.signal = options.signal;
    this.options = options.forSubjects && options;
    this.publishWhetherHelper();
  }

  get givesStreams(): boolean {
    const { expected } = this.habit;
    return expected === 'observable' || expected === 'iterable';
  }

  call(self: unknown, args: unknown[]): unknown {
    const { habit, syntax } = this;
    if (this.onlyWatches) return this.callWatched(self, args);
    if (syntax === 'promise') return this.callInside(this.newCall(self, args));
    const { expected } = habit;
    if (expected === 'plain' && this.onlyIfAsync) return this.callHelper(self, args);
    const call = this.newCall(self, args);
    // Calling a generator function runs none of its body.
    if (syntax === 'iterable') return iterableResult(new Deferred(call));
    if (habit.only === 'promise' || habit.only === 'plain') return this.callInside(call);
    return this.callAhead(call, expected);
  }

  newCall(self: unknown, args: unknown[], earlier?: Call | null): MethodCall {
    const { pipeline } = this.source;
    const store = storage.getStore();
    const scope = callersScopeIn(store);
    const isPart = this.inner && (scope as Attempt | undefined)?.pipeline?.subject === pipeline.subject;
    const parent = this.detached ? undefined : (!isPart && scope?.cleanUp?.forWork) || scope;
    const call = new MethodCall(pipeline, parent, this, self, args);
    if (isPart) call.partOf(scope as Attempt);
    else if (earlier === undefined)
      addObservers(call, this.detached ? undefined : observersAbove(store, parent));
    else for (const observer of earlier?.observers ?? []) call.observe(observer);
    return call;
  }

  connect(call: MethodCall, attempt: Attempt, value: unknown, isTask: boolean): void {
    if (this.syntax === 'promise' && !isTask && !call.consumer)
      call.follow(attempt, value as Promise<unknown>);
    else this.connectAny(call, attempt, value, isTask);
  }

  private connectAny(call: MethodCall, attempt: Attempt, value: unknown, isTask: boolean): void {
    const kind = isTask ? kindOf(value) : this.judge(value);
    // Whether this is the result that the caller is about to get, or will come for.
    const leader = isTask || kind === 'promise' ? undefined : call.leader;
    const isFirst = !isTask && (!call.isHandedOut || leader !== undefined);
    if (isFirst) call.patient = (leader ?? call).patient = kind !== 'plain';
    if (call.consumer) call.consumer.attach(attempt, value);
    else if (kind === 'promise') this.connectPromise(call, attempt, value as Promise<unknown>, isFirst);
    else if (kind === 'lazy' && !isFirst) call.followThenable(attempt, value as PromiseLike<unknown>);
    else if (!isFirst || attempt.aborted) attempt.succeed(value);
    else if (this.isExempt(value))
      this.leaveAlone(call, attempt, { value: this.exempt(call.self, call.args, value) });
    else if (kind !== 'plain')
      call.withdraw(attempt, { value: this.defer(call, kind, { result: { value }, scope: attempt }) });
    else if (this.onlyIfAsync) this.leaveAlone(call, attempt, { value });
    else {
      attempt.succeed(value);
      const { delivery } = leader ?? call;
      delivery.given = delivery.ending;
    }
  }

  connectError(call: MethodCall, attempt: Attempt, error: unknown, isTask: boolean): void {
    const first = call.leader ?? call;
    if (!isTask && !first.isHandedOut) {
      if (this.throwsAsHelper && !first.delivery.thrown) return this.leaveAlone(call, attempt, { error });
      first.delivery.thrown ??= { error };
      call.patient = first.patient = !this.habit.mayBePlain && (!this.habit.isNew || this.neverPlain);
    }
    attempt.fail(error);
  }

  limitStream(call: MethodCall, attempt: Attempt, value: unknown): unknown {
    const idle = this.options?.forSubjects?.pipeline?.limits.idle ?? Infinity;
    return idle === Infinity && this.isExempt(value) ? undefined : limitStream(call, attempt, value);
  }

  /** Whether a result is an Observable from a Subject, to which not all of this pipeline applies. */
  isExempt(value: unknown): boolean {
    const forSubjects = this.options?.forSubjects;
    return (
      forSubjects !== undefined && forSubjects.pipeline !== this.source.pipeline && comesFromSubject(value)
    );
  }

  /** What the caller gets for such a result. */
  exempt(self: unknown, args: unknown[], value: unknown): unknown {
    this.hasGivenSubject = true;
    const pipeline = this.options?.forSubjects?.pipeline;
    if (!pipeline) return value;
    const other = new Callable({ pipeline }, this.fn, { ...this.options, forSubjects: undefined });
    return other.takeOver(self, args, value);
  }

  /** `@Detached` gives a method a scope of its own, and a monitor must not take that away. */
  private get onlyWatches(): boolean {
    return this.source.pipeline.limits.onlyWatches && !this.detached;
  }

  /** Whether a synchronous throw is that of a helper, for all that is known. */
  get throwsAsHelper(): boolean {
    return this.onlyIfAsync && (this.habit.declared === undefined || this.habit.mayBePlain);
  }

  private callWatched(self: unknown, args: unknown[]): unknown {
    // The outermost level counts the call.
    if (this.inner) return Reflect.apply(this.fn, self, args);
    if (this.onlyIfAsync && this.habit.expected === 'plain') return this.callHelper(self, args);
    return callWatched(this, this.source.pipeline, self, args);
  }

  private callInside(call: MethodCall): unknown {
    call.patient = !this.habit.mayBePlain;
    start(call);
    return this.resultOf(call);
  }

  private callAhead(call: MethodCall, expected: ResultKind | undefined): unknown {
    const { habit } = this;
    const isWanted = call.isWanted(this.signal);
    // Building a query begins no work, and a helper must not be refused.
    const mayBeHelper = this.onlyIfAsync && (habit.isNew || habit.mayBePlain);
    if (mayBeHelper && !isWanted) return Reflect.apply(this.fn, call.self, call.args);
    // No gate may hold back what its policy does not apply to.
    if (this.hasGivenSubject && expected === 'observable') return this.goOnFrom(call, lookAhead(call, false));
    if (expected === 'observable' || expected === 'iterable') {
      call.patient = false;
      if (!isWanted) return this.wrap(expected, new Deferred(call));
      if (!call.isAdmitted(habit.unclaimed)) return this.wrap(expected, new Deferred(call).holdBack(call));
    } else if (expected !== 'lazy' && !mayBeHelper) {
      settleAccounts(call);
      call.patient = expected === 'promise';
      if (!isWanted || !call.isAdmitted(habit.unclaimed)) return this.callInside(call);
    }
    return this.goOnFrom(call, lookAhead(call, !isDeferred(expected)));
  }

  /** A method that only its class's decorator covers, and that has returned nothing but plain values. */
  private callHelper(self: unknown, args: unknown[]): unknown {
    const value: unknown = this.detached
      ? detach((): unknown => Reflect.apply(this.fn, self, args))
      : Reflect.apply(this.fn, self, args);
    if (this.judge(value) === 'plain' || (!this.onlyWatches && currentScope()?.aborted)) return value;
    return this.takeOver(self, args, value);
  }

  /** Makes a call of a run that has had no scope and no observers. */
  private takeOver(self: unknown, args: unknown[], value: unknown): unknown {
    if (!this.onlyWatches)
      return this.goOnFrom(this.newCall(self, args), { result: { value }, scope: undefined });
    return this.inner ? value : watchResult(this, new WatchedCall(this.source.pipeline), self, args, value);
  }

  /** The method has run ahead of its call. */
  private goOnFrom(call: MethodCall, run: Run): unknown {
    const result = run.result as Result;
    if (call.running) {
      call.report(call.latest as Attempt, run);
      return this.resultOf(call);
    }
    const kind = 'value' in result ? this.judge(result.value) : undefined;
    if (kind === 'observable' && this.isExempt(unwrap(result))) {
      handOver(run.scope, call.parent);
      return this.exempt(call.self, call.args, unwrap(result));
    }
    if (kind && isDeferred(kind)) {
      run.scope?.standAside(undefined);
      return this.defer(call, kind, run);
    }
    if (kind ? kind === 'plain' && this.onlyIfAsync : this.throwsAsHelper) {
      handOver(run.scope, call.parent);
      return unwrap(result);
    }
    startBehind(call, run);
    return this.resultOf(call);
  }

  /** What the caller of a call that has started gets. */
  private resultOf(call: MethodCall): unknown {
    if (!call.isOnlyPromise) return this.otherResultOf(call);
    call.isHandedOut = true;
    return call.promise;
  }

  private otherResultOf(call: MethodCall): unknown {
    const { given, thrown, ending } = call.delivery;
    if (given) return unwrap(given);
    if (thrown && ending && 'error' in ending && ending.error === thrown.error) throw thrown.error;
    // A plain method's call is over by now, unless its fallback is asynchronous.
    if (!call.patient && ending) return unwrap(ending);
    const { expected } = this.habit;
    if (call.patient && (expected === 'observable' || expected === 'iterable'))
      return this.wrap(expected, new Started(call));
    if (call.patient && expected === undefined) {
      call.hush();
      return new Undetermined(call);
    }
    call.isHandedOut = true;
    return this.habit.imitate?.(call) ?? call.promise;
  }

  private connectPromise(
    call: MethodCall,
    attempt: Attempt,
    promise: Promise<unknown>,
    isFirst: boolean,
  ): void {
    if (isBarePromise(promise)) {
      call.follow(attempt, promise);
      if (isFirst && !call.isOnlyPromise) call.delivery.given ??= { value: call.promise };
      const { leader } = call;
      if (leader) leader.delivery.given ??= { value: leader.promise };
    } else {
      call.delivery.latest = notePromise(attempt, promise);
      if (!attempt.standsIn) this.habit.imitate ??= imitatorOf(promise);
      if (isFirst) call.delivery.given ??= { value: followRichPromise(call, attempt, promise) };
      else call.followThenable(attempt, promise);
    }
    call.isHandedOut ||= isFirst;
  }

  private leaveAlone(call: MethodCall, attempt: Attempt, result: Result): void {
    const { parent } = call.leader ?? call;
    call.withdraw(attempt, result);
    handOver(attempt, parent);
  }

  private defer(call: MethodCall, kind: ResultKind, run: Run): unknown {
    const calls = new Deferred(call, run);
    const original = unwrap(run.result as Result) as object;
    if (kind === 'lazy') return lazyResult(original, calls);
    if (call.pipeline.gates.length > 0) calls.expect(this.habit);
    return this.wrap(kind, calls, original);
  }

  private wrap(kind: ResultKind, calls: Deferred, original?: object): unknown {
    return kind === 'observable' ? observableResult(calls, original) : iterableResult(calls, original);
  }

  /** The kind of one of the function's results, which its habit takes note of. */
  judge(value: unknown): ResultKind {
    let kind = kindOf(value);
    if (kind === this.habit.only && !isDeferred(kind)) return kind;
    // A helper that hands out a Subject or a database cursor: its caller needs the object itself.
    const isHandle =
      (kind === 'observable' && isSubject(value as object)) ||
      (kind === 'iterable' && !isBareIterable(value as object));
    if (isHandle && this.onlyIfAsync) kind = 'plain';
    this.habit.saw(kind);
    this.publishWhetherHelper();
    return kind;
  }

  private publishWhetherHelper(): void {
    if (this.onlyIfAsync) this.source.pipeline.stats.isHelper = this.habit.expected === 'plain';
  }
}

import type { CallHandler } from '@nestjs/common';
import {
  catchError,
  EMPTY,
  isObservable,
  map,
  Observable,
  throwError,
  timeout,
  type Observer,
  type Subscriber,
} from 'rxjs';
import {
  CancelledError,
  codeOf,
  forbidsRetry,
  isAnothersAbort,
  isExhaustedIn,
  warnOfSharedWork,
  withoutStack,
  type Operation,
  type Outcome,
  type Parting,
  type Result,
  type Runtime,
} from '../../../core/src/index.js';
import { discardResult, isBeingFed } from '../transports/handlers.js';
import { outcomeOf } from '../transports/outcome.js';
import type { Caller, Exchange } from '../transports/transport.js';
import { HandlerWatch, isOurDoing, type Invoke, type WatchedRequest } from './handler-watch.js';
import { KeyedRequest } from './keyed-request.js';
import { countBlame, countReturn } from './request-counts.js';
import { RequestLimit } from './request-limit.js';
import { RequestScope, type ScopeOwner } from './request-scope.js';
import type { Stragglers } from './stragglers.js';

const NOTHING = Symbol('nothing');

export interface Terms {
  /** `Class.method`. */
  readonly name: string;
  /** Where the handler is decorated. */
  readonly operation: Operation | undefined;
  readonly limit: number;
  readonly setByCaller: boolean;
}

/**
 * One request, between Nest outside and the application's interceptors and handler inside. It answers Nest once and
 * counts the request once. The inside is never unsubscribed from: it always runs to an ending of its own.
 */
export class HandledRequest implements Observer<unknown>, ScopeOwner, WatchedRequest, Caller {
  private readonly scope: RequestScope;
  private readonly handler: HandlerWatch;
  /** Nest's side, until it has its answer or has left. */
  private subscriber: Subscriber<unknown> | undefined = undefined;
  private limit: RequestLimit | undefined = undefined;
  /** Starts the inside, for as long as it may be started again. */
  private start: (() => unknown) | undefined = undefined;
  private isInsideOpen = false;
  private isCounted = false;
  private callerIsGone = false;
  private firstValueAt: number | undefined = undefined;
  /** Where only the last value is sent, the limit runs until the handler completes. */
  private held: unknown = NOTHING;
  private keyed: KeyedRequest | undefined = undefined;
  /** Set once the caller of a keyed request has had its answer ahead of the interceptors. */
  private onLateEnd: (() => void) | undefined = undefined;

  constructor(
    runtime: Runtime,
    private readonly exchange: Exchange,
    private readonly stragglers: Stragglers,
    private readonly terms: Terms,
  ) {
    this.scope = new RequestScope(runtime, terms.name, this, terms.limit, terms.setByCaller);
    this.handler = new HandlerWatch(this.scope, this);
  }

  /** As an interceptor around others. The handler is reached through {@link invoke}. */
  around(next: CallHandler): Observable<unknown> {
    if (this.exchange.hasIdempotencyKey) {
      this.keyed = new KeyedRequest(this.scope, this.terms.operation, (error) => this.answerEarly(error));
      this.scope.observers = [this.keyed];
    }
    // Nest binds the async context when handle() is called, and older versions when it is subscribed to.
    return this.answer(() => next.handle().subscribe(this));
  }

  invoke(invoke: Invoke): Promise<unknown> {
    return new Promise((resolve, reject) => this.handler.run(this.handler.apart(invoke), resolve, reject));
  }

  /**
   * As the only interceptor. Nest gets what it would with none: a promise of the handler's result, with the handler
   * running already. Some of its transports, and SSE on Nest 10, tell that from an Observable.
   */
  alone(invoke: Invoke): Promise<unknown> {
    const onValue = (value: unknown): void => {
      if (isObservable(value) && !this.scope.aborted) return this.handOn(value);
      this.next(value);
      this.complete();
    };
    const answer = this.answer(() => this.handler.run(invoke, onValue, (error) => this.error(error)));
    return new Promise((resolve, reject) => {
      let result: unknown = EMPTY;
      answer.subscribe({ next: (value) => (result = value), error: reject, complete: () => resolve(result) });
    });
  }

  // The inside.

  next(value: unknown): void {
    const { scope } = this;
    if (!this.exchange.streams) this.held = value;
    else if (!scope.isAbortedNow()) {
      this.firstValueAt ??= scope.clock.now();
      scope.lift();
      this.subscriber?.next(value);
    }
  }

  error(error: unknown): void {
    const { scope } = this;
    if (!scope.isAbortedNow()) {
      if (isAnothersAbort(error, scope) && this.repeat()) return;
      this.countError(error);
      this.closeInside();
      this.fail(error);
      return;
    }
    // What the handler does wrong by itself after its caller has left is still the application's to hear of.
    if (this.callerIsGone && isOurDoing(error, scope)) this.hush();
    else if (this.callerIsGone) this.take()?.error(error);
    this.closeInside();
  }

  complete(): void {
    const { scope, held } = this;
    const time = scope.clock.now();
    if (!this.onLateEnd && !scope.isAbortedAt(time)) this.count('success', time);
    // A file that is being fed is left to Nest, if all that has happened is that its client has gone.
    else if (!this.callerIsGone || !isBeingFed(held)) {
      this.discard(held);
      if (this.callerIsGone) this.hush();
      return this.closeInside();
    }
    this.closeInside();
    const subscriber = this.take();
    if (held !== NOTHING) subscriber?.next(held);
    subscriber?.complete();
  }

  // The handler.

  get isHeard(): boolean {
    return this.subscriber !== undefined;
  }

  refused(): void {
    this.exchange.discardInput?.();
  }

  streamBegan(): void {
    if (this.parting === 'leave') this.scope.host.shutdown?.release(this.scope);
  }

  beforeReport(result: Result, report: () => void): void {
    const { keyed } = this;
    if (!keyed) return report();
    // A limit that has passed unnoticed must take effect before the interceptors hear anything.
    this.scope.isAbortedNow();
    const reportLate = (): void => {
      this.onLateEnd?.();
      report();
    };
    if ('error' in result) keyed.afterFailure(result.error, reportLate);
    else reportLate();
  }

  handlerEnded(): void {
    if (this.isCounted && !this.isInsideOpen && !this.handler.isRunning) this.scope.end();
  }

  // The caller.

  left(): void {
    if (this.scope.aborted) return;
    this.callerIsGone = true;
    this.scope.cancel(withoutStack(() => new CancelledError('The caller left')));
  }

  gaveUp(): void {
    if (this.scope.deadline < Infinity) this.scope.expire();
  }

  answered(): void {
    this.scope.lift();
  }

  // The scope.

  get isAnswered(): boolean {
    return this.exchange.isAnswered === true;
  }

  get parting(): Parting {
    const { exchange } = this;
    return exchange.parting ?? (exchange.streams && this.handler.isStreaming ? 'leave' : 'await');
  }

  get isServed(): boolean {
    return this.exchange.isServed === true;
  }

  get route(): string {
    const { method, route } = this.exchange.stats;
    return `${method} ${route}`.trim();
  }

  closing(): void {
    this.exchange.closing?.();
  }

  beforeAbort(reason: unknown): void {
    this.exchange.cut?.(reason);
  }

  afterAbort(reason: unknown): void {
    this.count(outcomeOf(reason));
    // With nobody waiting for an answer, a promise may take its time, and its interceptors hear how it really ended.
    if (this.keyed?.isAboutTheRequest(reason) && !this.callerIsGone) this.answerEarly(reason);
    else if (!this.callerIsGone) {
      this.fail(reason);
      this.handler.interrupt(reason);
    }
    this.handlerEnded();
    this.stragglers.add(this.scope);
  }

  overdue(): void {
    this.hush();
    if (!this.keyed) this.handler.interrupt(this.scope.reason);
  }

  /** Fails the caller, and leaves the interceptors to wait for the handler. */
  private answerEarly(error: unknown): void {
    if (this.onLateEnd) return;
    this.onLateEnd = this.exchange.answersEarly?.() ?? ((): void => undefined);
    this.count(outcomeOf(error));
    this.fail(error);
    this.stragglers.add(this.scope);
  }

  /** For a result that nobody will get. An interceptor may give a promise, which Nest would have awaited. */
  private discard(result: unknown): void {
    if (result instanceof Promise)
      this.scope.guard('an interceptor, after its request was cut short,', () => result.then(discardResult));
    else discardResult(result);
  }

  /** What Nest subscribes to. */
  private answer(start: () => unknown): Observable<unknown> {
    const { scope, exchange } = this;
    let result = new Observable((subscriber) => {
      this.subscriber = subscriber;
      subscriber.add(() => this.subscriber === subscriber && this.unsubscribed());
      const isFirst = scope.index < 0 && !scope.aborted;
      if (isFirst) this.begin();
      if (scope.aborted) return this.callerIsGone ? this.hush() : this.fail(scope.reason);
      this.isInsideOpen = true;
      if (isFirst) this.start = start;
      scope.run(start);
    });
    if (scope.limit < Infinity) result = result.pipe(timeout((this.limit = new RequestLimit(scope))));
    if (exchange.mapValue) result = result.pipe(map(exchange.mapValue));
    return result.pipe(
      catchError((error: unknown) =>
        throwError(() =>
          exchange.mapError(
            error,
            scope.hasUnknownCommit || isExhaustedIn(scope, error) || forbidsRetry(error),
          ),
        ),
      ),
    );
  }

  private begin(): void {
    this.exchange.stats.isInUse = true;
    this.scope.begin();
    this.exchange.watch?.(this);
  }

  /** Gives Nest the handler's Observable, with which the request goes on. */
  private handOn(source: Observable<unknown>): void {
    const { scope } = this;
    const subscriber = this.take();
    this.isInsideOpen = false;
    // A transport need not subscribe, and the request must not stay open for that.
    const unheard = setImmediate(() => {
      if (!scope.aborted) this.complete();
    });
    const rest = new Observable((consumer) => {
      clearImmediate(unheard);
      const isTaken = this.isInsideOpen || (scope.ended && !scope.aborted);
      return (isTaken ? source : this.answer(() => source.subscribe(this))).subscribe(consumer);
    });
    subscriber?.next(rest);
    subscriber?.complete();
  }

  /** Runs a request that only reads once more, since it failed by another's abort. Returns whether it did. */
  private repeat(): boolean {
    const { start, scope } = this;
    if (start && this.firstValueAt === undefined && this.exchange.mayRepeat?.()) {
      this.start = undefined;
      this.held = NOTHING;
      scope.run(start);
      return true;
    }
    warnOfSharedWork(scope.host.log, scope.operation);
    return false;
  }

  /** Nest no longer listens. It does that to an Observable whose caller has left, or whose sibling has failed. */
  private unsubscribed(): void {
    const { exchange, handler } = this;
    this.subscriber = undefined;
    if (handler.isStreaming || (!exchange.outlivesCaller && this.firstValueAt === undefined)) this.left();
    else if (exchange.hasCaller && this.firstValueAt === undefined)
      this.record('cancelled', this.scope.clock.now());
  }

  private take(): Subscriber<unknown> | undefined {
    const { subscriber } = this;
    this.subscriber = undefined;
    return subscriber;
  }

  private fail(error: unknown): void {
    if (!this.subscriber) return;
    if (codeOf(error) !== undefined && this.exchange.absorbs?.(error)) return this.hush();
    const subscriber = this.take();
    if (error === this.scope.reason && codeOf(error) === 'TIMEOUT') this.limit?.pass();
    subscriber?.error(error);
  }

  /** Lets Nest go on as if the handler had returned nothing, so that no filter is asked to answer. */
  private hush(): void {
    const subscriber = this.take();
    if (subscriber) this.exchange.hush(subscriber);
  }

  private closeInside(): void {
    this.isInsideOpen = false;
    this.handlerEnded();
    if (this.handler.isRunning) this.stragglers.add(this.scope);
  }

  private countError(error: unknown): void {
    const { exchange, isCounted } = this;
    const outcome = outcomeOf(error);
    this.count(outcome);
    if (!isCounted && outcome === 'error') countBlame(exchange, error);
  }

  private count(outcome: Outcome, time = this.scope.clock.now()): void {
    this.record(outcome, time);
    this.scope.retire();
    this.exchange.unwatch?.();
  }

  private record(outcome: Outcome, time: number): void {
    if (this.isCounted) return;
    this.isCounted = true;
    const { exchange, scope } = this;
    const ms = (this.firstValueAt ?? time) - scope.startedAt;
    if (outcome === 'success') return countReturn(exchange, ms, scope.isDegraded);
    if (outcome === 'cancelled' && this.isLeftUnanswered) exchange.stats.unanswered++;
    exchange.stats.record(outcome, ms);
  }

  /** To leave a stream is the usual way to end it, so that does not count. */
  private get isLeftUnanswered(): boolean {
    const { exchange } = this;
    if (!this.callerIsGone && this.isHeard) return false;
    const isStream = exchange.streams && this.handler.isStreaming;
    return !isStream && !exchange.hasBegun && this.firstValueAt === undefined;
  }
}

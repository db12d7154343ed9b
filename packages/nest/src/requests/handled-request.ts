import type { CallHandler } from '@nestjs/common';
import type { Observer, Subscriber } from 'rxjs';
import { isAnothersAbort, now, warnOfSharedWork, type Outcome } from '../../../core/src/index.js';
import { discardResult } from '../transports/handlers.js';
import type { Exchange } from '../transports/transport.js';
import type { OpenRequests } from './open-requests.js';
import { outcomeOf } from '../transports/outcome.js';
import { callerLeft, type RequestScope } from './request-scope.js';

const NOTHING = Symbol('nothing');

/** Runs a request's handler in its scope, passes on what comes in time, and counts the request once. */
export class HandledRequest implements Observer<unknown> {
  private finished = false;
  private isRepeated = false;
  private firstValueAt: number | undefined = undefined;
  /** Where only the last value is sent, the limit runs until the handler completes. */
  private held: unknown = NOTHING;

  constructor(
    private readonly scope: RequestScope,
    private readonly exchange: Exchange,
    private readonly requests: OpenRequests,
    private readonly subscriber: Subscriber<unknown>,
    private readonly handler: CallHandler,
  ) {}

  run(): void {
    const { scope, exchange, subscriber } = this;
    this.requests.begin(scope);
    scope.onAborted = (reason): void => subscriber.error(reason);
    // Added first, so that the scope aborts before the handler's Observable is torn down.
    subscriber.add(() => this.leave());
    subscriber.add(exchange.watchCaller?.(() => scope.cancel(callerLeft())));
    if (!subscriber.closed) this.handle();
  }

  private handle(): void {
    // Nest binds the async context when handle() is called, and older versions when it is subscribed to.
    this.subscriber.add(this.scope.run(() => this.handler.handle().subscribe(this)));
  }

  next(value: unknown): void {
    if (!this.exchange.streams) {
      this.held = value;
      return;
    }
    if (this.scope.isAbortedAt(now())) return;
    this.firstValueAt ??= now();
    this.scope.deadline = Infinity;
    this.subscriber.next(value);
  }

  error(error: unknown): void {
    const { scope } = this;
    if (scope.isAbortedNow()) return;
    if (isAnothersAbort(error, scope)) {
      if (!this.isRepeated && this.firstValueAt === undefined && this.exchange.mayRepeat?.()) {
        this.isRepeated = true;
        this.held = NOTHING;
        return this.handle();
      }
      warnOfSharedWork(scope.host.log, scope.operation);
    }
    this.finish(outcomeOf(error));
    this.subscriber.error(error);
  }

  complete(): void {
    const { subscriber } = this;
    const time = now();
    if (this.scope.isAbortedAt(time)) return;
    this.finish('success', time);
    if (this.held !== NOTHING) subscriber.next(this.held);
    subscriber.complete();
  }

  /** The stream is closed. Unless the handler has answered, the scope has aborted or Nest has unsubscribed. */
  private leave(): void {
    if (this.finished) return;
    const { scope } = this;
    scope.onAborted = undefined;
    if (!scope.aborted && this.exchange.outlivesCaller && this.firstValueAt === undefined) {
      this.finished = true;
      this.exchange.stats.record('cancelled', now() - scope.startedAt);
      this.requests.letRun(scope);
      return;
    }
    if (!scope.aborted) scope.cancel(callerLeft());
    discardResult(this.held);
    this.finish(outcomeOf(scope.reason));
  }

  private finish(outcome: Outcome, time = now()): void {
    const { scope } = this;
    this.finished = true;
    scope.onAborted = undefined;
    this.exchange.stats.record(outcome, (this.firstValueAt ?? time) - scope.startedAt);
    this.requests.finish(scope);
  }
}

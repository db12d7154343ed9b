import { EMPTY, isObservable, Observable } from 'rxjs';
import {
  codeOf,
  currentScope,
  isCancellation,
  isOrWraps,
  type Result,
  type Scope,
} from '../../../core/src/index.js';
import { discardResult } from '../transports/handlers.js';
import { HandlerScope } from './handler-scope.js';
import type { RequestScope } from './request-scope.js';

/** Runs a request's pipes and its handler. */
export type Invoke = () => Promise<unknown>;

/** What the watch needs of its request. */
export interface WatchedRequest {
  /** Whether Nest still listens. */
  readonly isHeard: boolean;
  /** The handler was not run. */
  refused(): void;
  streamBegan(): void;
  /** Calls `report`, now or later, which tells the interceptors how the handler has ended. */
  beforeReport(result: Result, report: () => void): void;
  /** A run of the handler has really ended. */
  handlerEnded(): void;
}

/** Whether an error is only the echo of the scope's abort, or of a policy. */
export function isOurDoing(error: unknown, scope: Scope): boolean {
  return (
    codeOf(error) !== undefined || isCancellation(error) || isOrWraps(error, (link) => link === scope.reason)
  );
}

/**
 * Stands inside all interceptors. It tells them when the request is cut short, which an outer interceptor cannot,
 * and it sees when the handler really ends.
 */
export class HandlerWatch {
  /** The handler's Observable is subscribed to. */
  isStreaming = false;
  private running = 0;
  /** Each fails one run. An interceptor may run the handler more than once. */
  private interrupts: ((reason: unknown) => void)[] | undefined = undefined;
  private isInterrupted = false;
  /** The handler has a scope of its own, so that of the request is the interceptors'. */
  private isApart = false;

  constructor(
    private readonly scope: RequestScope,
    private readonly request: WatchedRequest,
  ) {}

  get isRunning(): boolean {
    return this.running > 0;
  }

  /** For a handler that has interceptors of the application's around it. */
  apart(invoke: Invoke): Invoke {
    const { scope } = this;
    if (scope.host.cleanUpTimeout === 0 || currentScope() !== scope) return invoke;
    this.isApart = true;
    return () => new HandlerScope(scope).run(invoke);
  }

  /** Reports the handler's ending, once, unless it has been interrupted. */
  run(invoke: Invoke, resolve: (value: unknown) => void, reject: (error: unknown) => void): void {
    const { scope } = this;
    if (scope.aborted) {
      this.request.refused();
      scope.cleanUp?.tell();
      return reject(scope.reason);
    }
    this.running++;
    if (this.interrupts) this.interrupts.push(reject);
    else this.interrupts = [reject];
    invoke().then(
      (value) =>
        this.end(reject, { value }, () =>
          this.isInterrupted
            ? discardResult(value)
            : resolve(isObservable(value) ? this.watch(value) : value),
        ),
      (error: unknown) =>
        this.end(reject, { error }, () => (this.isInterrupted ? this.logLate(error) : reject(error))),
    );
  }

  /** Fails the runs that have not ended. The handlers themselves run on. */
  interrupt(reason: unknown): void {
    this.isInterrupted = true;
    this.tellInterceptors();
    for (const reject of this.interrupts?.splice(0) ?? []) reject(reason);
  }

  private tellInterceptors(): void {
    if (this.isApart) this.scope.cleanUp?.tell();
  }

  private end(reject: (error: unknown) => void, result: Result, report: () => void): void {
    this.request.beforeReport(result, () => this.report(reject, report));
  }

  private report(reject: (error: unknown) => void, report: () => void): void {
    const interrupts = this.interrupts as ((reason: unknown) => void)[];
    if (interrupts.at(-1) === reject) interrupts.pop();
    else this.interrupts = interrupts.filter((other) => other !== reject);
    this.running--;
    this.tellInterceptors();
    report();
    this.request.handlerEnded();
  }

  private watch(source: Observable<unknown>): Observable<unknown> {
    // Plain Nest would not subscribe to it either.
    if (!this.request.isHeard) return EMPTY;
    return new Observable((subscriber) => {
      this.isStreaming = true;
      subscriber.add(this.scope.onAbort((reason) => subscriber.error(reason)));
      if (subscriber.closed) return;
      this.request.streamBegan();
      source.subscribe(subscriber);
    });
  }

  private logLate(error: unknown): void {
    const { scope } = this;
    if (isOurDoing(error, scope)) return;
    scope.host.log.error(
      `${scope.operation} late`,
      `${scope.operation} failed after its request was cut short`,
      error,
    );
  }
}

import { AsyncResource } from 'node:async_hooks';
import {
  CancelledError,
  currentClock,
  markCallersDeadline,
  noteAbort,
  Scope,
  timeoutError,
  timeoutEvent,
  withoutStack,
  type Runtime,
  type Work,
} from '../../../core/src/index.js';
import type { Route } from '../transports/route.js';

export function callerLeft(): CancelledError {
  return withoutStack(() => new CancelledError('The caller left'));
}

/** The scope of one request or message. It has no parent, whatever context the server calls in. */
export class RequestScope extends Scope implements Work {
  index = -1;
  /** Hears of an abort that the `timeout` operator does not report by itself. */
  onAborted: ((reason: unknown) => void) | undefined = undefined;
  private readonly context = new AsyncResource('TimeboxRequest');

  constructor(
    readonly host: Runtime,
    private readonly route: Route,
    readonly startedAt: number,
    readonly limit: number,
    /** The limit came with the request. */
    private readonly setByCaller = false,
  ) {
    super(undefined, currentClock(), startedAt + limit);
  }

  get operation(): string {
    return this.route.name;
  }

  get number(): number {
    return 1;
  }

  get waiting(): boolean {
    return this.route.endless;
  }

  /** Aborts for the `timeout` operator, which goes on to report it. */
  timeOut(): void {
    this.onAborted = undefined;
    if (!this.aborted) this.expire();
  }

  override cancel(reason: unknown): void {
    if (!this.aborted && !this.host.closing) noteAbort(reason, undefined);
    this.context.runInAsyncScope(() => {
      if (this.abort(reason)) this.onAborted?.(reason);
    });
  }

  protected expire(): void {
    const error = timeoutError(this.operation, this.limit, this.waitingFor());
    if (this.setByCaller) markCallersDeadline(error);
    this.cancel(error);
    this.context.runInAsyncScope(() => this.host.emit(timeoutEvent(error, 1)));
  }
}

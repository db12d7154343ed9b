import { AsyncResource } from 'node:async_hooks';
import { after, detach, type Scope } from '../../core/src/index.js';
import { TIMER_SKEW } from './deadline.js';
import { DetachedCall } from './detached-call.js';
import {
  isUpload,
  type GrpcCall,
  type GrpcCallOptions,
  type GrpcListener,
  type GrpcStatus,
} from './driver.js';
import type { ParentCall } from './parent-call.js';
import { clearDeadlineTimer, resetUpload, stopRetryPolicy } from './private-state.js';
import { abortedStatus, CANCELLED, detailsOf, isErrorOf, mayBeDeadline } from './status.js';
import { failingOnAbort } from './writes.js';

/** By this a client's own retry is known. */
export function identityOf({ path }: GrpcCallOptions['method_definition']): string {
  return `gRPC ${path}`;
}

/** A call that ends with its scope's abort, and answers in its caller's async context. */
export class ScopedCall extends DetachedCall {
  private state: 'open' | 'cancelled by its caller' | 'ended' = 'open';
  private readonly context = new AsyncResource('TimeboxGrpcCall');
  private listener: GrpcListener = {};
  private hasMessage = false;
  private untie: (() => void) | undefined;
  private readonly isRefused: boolean;

  constructor(
    next: GrpcCall | undefined,
    private readonly parent: ParentCall,
    private readonly scope: Scope,
    private readonly method: GrpcCallOptions['method_definition'],
  ) {
    super(next);
    this.isRefused = next === undefined;
  }

  override start(metadata: object, listener: GrpcListener = {}): void {
    this.listener = listener;
    this.parent.start(metadata);
    super.start(metadata, {
      onReceiveMetadata: (received) => this.tell(() => listener.onReceiveMetadata?.(received)),
      onReceiveMessage: (message) =>
        this.tell(() => {
          this.hasMessage = true;
          listener.onReceiveMessage?.(message);
        }),
      onReceiveStatus: (status) => this.receive(status),
    });
    // An interceptor further on may have answered already.
    if (this.state === 'ended') return;
    const stopWatching = this.scope.onAbort(
      (reason) => this.abort(reason, metadata),
      () => `the gRPC call ${this.method.path}`,
    );
    if (this.scope.aborted) return;
    const forgetEnd = this.scope.onEnd(stopWatching);
    this.untie = (): void => {
      stopWatching();
      forgetEnd();
    };
  }

  override sendMessageWithContext(context: object, message: unknown): void {
    const watched = failingOnAbort(context, this.scope, this.method.responseStream);
    if (!this.scope.aborted) super.sendMessageWithContext(watched, message);
  }

  override halfClose(): void {
    if (!this.scope.aborted) super.halfClose();
  }

  override cancelWithStatus(code: number, details: string): void {
    if (this.state === 'open') this.state = 'cancelled by its caller';
    // A listener on the scope's signal hears of the abort before this call does.
    if (this.scope.aborted) this.breakOffUpload();
    super.cancelWithStatus(code, details);
  }

  private breakOffUpload(): void {
    if (isUpload(this.method))
      this.scope.guard('the reset of a gRPC upload', () => detach(() => resetUpload(this)));
  }

  private tell(news: () => void): void {
    if (this.state !== 'ended') this.context.runInAsyncScope(news);
  }

  private end(): void {
    this.state = 'ended';
    this.untie?.();
    clearDeadlineTimer(this);
  }

  private receive(status: GrpcStatus): void {
    // The scope's own timeout must come first, or policies would judge DEADLINE_EXCEEDED in its place.
    if (this.state === 'open' && mayBeDeadline(status) && !this.scope.isAbortedNow()) {
      const { timeLeft } = this.scope;
      if (timeLeft <= TIMER_SKEW) return void after(Math.max(timeLeft, 0), () => this.receive(status));
    }
    this.tell(() => {
      this.end();
      this.listener.onReceiveStatus?.(status);
    });
  }

  private abort(reason: unknown, metadata: object): void {
    if (!this.isRefused && this.state === 'open') {
      this.scope.cleanUp?.noteCut(identityOf(this.method));
      this.scope.cleanUp?.tell();
    }
    this.end();
    this.cancelAttempts(reason);
    // grpc-js opens the stream a few microtasks after `start`, even if the call was cancelled in between.
    setImmediate(() => this.cancelAttempts(reason));
    // Not grpc-js's own status, which is lost while an interceptor further on has yet to start the call.
    const status = abortedStatus(reason, metadata);
    process.nextTick(() => this.context.runInAsyncScope(() => this.reportAbort(status)));
  }

  private cancelAttempts(reason: unknown): void {
    this.scope.guard('a gRPC interceptor', () => this.cancelWithStatus(CANCELLED, detailsOf(reason)));
    detach(() => this.parent.cancel());
    stopRetryPolicy(this);
  }

  private reportAbort(status: GrpcStatus): void {
    const { path, responseStream } = this.method;
    // As grpc-js does: interceptors count on one message before the status.
    if (!responseStream && !this.hasMessage) this.listener.onReceiveMessage?.(null);
    try {
      this.listener.onReceiveStatus?.(status);
    } catch (error) {
      // A stream with no 'error' listener throws its error. An interceptor cannot reach the stream to add one.
      if (!responseStream || !isErrorOf(status, error)) throw error;
      const { operation, host } = this.scope;
      host.log.warn(
        `${operation} ${path}`,
        () =>
          `${operation} was aborted, which cancelled its gRPC stream ${path}. ` +
          "Give the stream an 'error' listener: without one, its 'end' looks like that of a whole stream",
      );
    }
  }
}

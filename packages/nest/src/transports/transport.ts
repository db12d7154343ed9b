import type { ArgumentsHost, ExecutionContext } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import type { Subscriber } from 'rxjs';
import type { Parting, RequestStats } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { Route } from './route.js';

/** What a transport can report of whoever sent a request. */
export interface Caller {
  /** It has left, and that is to cancel the work. */
  left(): void;
  /** The time that it said it would wait is over. */
  gaveUp(): void;
  /** It has its whole answer, although the handler may run on. */
  answered(): void;
}

/** One request or message, as its transport sees it. */
export interface Exchange {
  readonly stats: RequestStats;
  /** Each value goes out as it comes, so the limit runs to the first. Otherwise only the last one does. */
  readonly streams: boolean;
  /** It may be a job as well as a request, so it gets no global limit. */
  readonly isUnknown?: boolean;
  /** The ms that the caller says it will wait. */
  readonly callersLimit?: number | undefined;
  /** It has the header that `idempotencyHeader` names. */
  readonly hasIdempotencyKey?: boolean;
  /** The handler has sent the whole response by itself. */
  readonly isAnswered?: boolean;
  /** A part of the response has gone out. */
  readonly hasBegun?: boolean;
  /** When Nest unsubscribes, a handler that has yet to answer runs on. */
  readonly outlivesCaller?: boolean;
  /** Nest unsubscribes only when the caller has left, so the request then counts as cancelled. */
  readonly hasCaller?: boolean;
  /** What a shutdown does about it. Default: it waits for an answer, and leaves a stream to the transport. */
  readonly parting?: Parting | undefined;
  /** The server will wait for its answer as it closes. */
  readonly isServed?: boolean;
  /** The application is closing. */
  closing?(): void;
  /** What to pass on to Nest in place of each value. */
  readonly mapValue?: ((value: unknown) => unknown) | undefined;
  /** Reports what the caller does, or has done, until `unwatch`. */
  watch?(caller: Caller): void;
  unwatch?(): void;
  /** Whether the handler may run once more: the request only reads, and nothing of its answer has gone out. */
  mayRepeat?(): boolean;
  /** The scope is about to abort. A response that has begun must be broken off before the handler can end it. */
  cut?(reason: unknown): void;
  /** The caller is about to get an error while the handler runs on. Returns what to call when that has ended. */
  answersEarly?(): () => void;
  /** Calls `fn` once with the HTTP status of the answer, which a filter or a failing serialiser may yet change. */
  withStatus?(fn: (status: number) => void): void;
  /** Deals with an error of ours that no filter could answer. Returns whether it was one. */
  absorbs?(error: unknown): boolean;
  /** Ends Nest's wait with nothing to send. */
  hush(subscriber: Subscriber<unknown>): void;
  /** Releases what was received for a handler that will not run. */
  discardInput?(): void;
  /** What to throw on to Nest in place of any error. `exhausted` says that a retry has given up on it. */
  mapError(error: unknown, exhausted: boolean): unknown;
}

/** What differs between HTTP, microservices and Nest's other ways in. */
export interface Transport {
  open(context: ExecutionContext, route: Route, application: Application): Exchange;
  /** Does an exception filter's job for an error that was thrown before the interceptor, or that was claimed. */
  answer(error: unknown, host: ArgumentsHost, adapterHost: HttpAdapterHost): unknown;
}

/** Nest takes an Observable that completes with no value for an error. */
export function hushWithUndefined(subscriber: Subscriber<unknown>): void {
  subscriber.next(undefined);
  subscriber.complete();
}

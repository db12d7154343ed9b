import type { ArgumentsHost, ExecutionContext } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import type { RequestStats } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { Route } from './route.js';

/** One request or message, as its transport sees it. */
export interface Exchange {
  readonly stats: RequestStats;
  /** Each value goes out as it comes, so the limit runs to the first. Otherwise only the last one does. */
  readonly streams: boolean;
  /** The ms that the caller says it will wait. */
  readonly callersLimit?: number | undefined;
  /** Calls `onLeave` if the caller leaves, or has left, and that is to cancel the work. Returns what stops that. */
  watchCaller?(onLeave: () => void): (() => void) | undefined;
  /** Nest unsubscribes when the caller leaves, and that is not to cancel a handler that has yet to answer. */
  readonly outlivesCaller?: boolean;
  /** Whether the handler may run once more: the request only reads, and nothing of its answer has gone out. */
  mayRepeat?(): boolean;
  /** What to pass on to Nest in place of each value. */
  readonly mapValue?: ((value: unknown) => unknown) | undefined;
  /** What to throw on to Nest in place of any error. `exhausted` says that a retry has given up on it. */
  mapError(error: unknown, exhausted: boolean): unknown;
}

/** What differs between HTTP, microservices and Nest's other ways in. */
export interface Transport {
  open(context: ExecutionContext, route: Route, application: Application): Exchange;
  /** Does an exception filter's job for an error that was thrown before the interceptor, or that was claimed. */
  answer(error: unknown, host: ArgumentsHost, adapterHost: HttpAdapterHost): unknown;
}

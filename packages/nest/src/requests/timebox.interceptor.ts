import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { catchError, map, Observable, throwError, timeout } from 'rxjs';
import { forbidsRetry, isExhaustedIn, now } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import { http } from '../transports/http.js';
import { transportOf } from '../transports/transports.js';
import { HandledRequest } from './handled-request.js';
import { OpenRequests } from './open-requests.js';
import { RequestLimit } from './request-limit.js';
import { RequestScope } from './request-scope.js';
import { Routes } from './route.js';

/** Gives each request or message a scope and the global limit, counts it, and maps our errors to its transport's. */
export class TimeboxInterceptor implements NestInterceptor {
  readonly requests: OpenRequests;
  private readonly routes: Routes;
  /** A message handler may have this interceptor twice: as a global one, and as its own. */
  private readonly seen = new WeakSet<ExecutionContext>();

  constructor(readonly application: Application) {
    this.requests = new OpenRequests(application.runtime);
    this.routes = new Routes(application);
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const { application } = this;
    const route = this.routes.of(context);
    if (route.own) return next.handle();
    const transport = transportOf(context);
    if (transport !== http) {
      if (this.seen.has(context)) return next.handle();
      this.seen.add(context);
    }
    const exchange = transport.open(context, route, application);
    const { operation } = route;
    const own = route.endless || operation?.decidesTimeout ? Infinity : application.settings.requestTimeout;
    // A handler that says it has no limit is not to be cut short by its caller either.
    const unlimited = route.endless || (operation?.decidesTimeout && !operation.settings.timeout);
    const limit = unlimited ? own : Math.min(own, exchange.callersLimit ?? Infinity);
    const scope = new RequestScope(application.runtime, route, now(), limit, limit < own);

    let result = new Observable((subscriber) =>
      new HandledRequest(scope, exchange, this.requests, subscriber, next).run(),
    );
    if (limit < Infinity) result = result.pipe(timeout(new RequestLimit(scope)));
    if (exchange.mapValue) result = result.pipe(map(exchange.mapValue));
    return result.pipe(
      catchError((error: unknown) =>
        throwError(() => exchange.mapError(error, isExhaustedIn(scope, error) || forbidsRetry(error))),
      ),
    );
  }
}

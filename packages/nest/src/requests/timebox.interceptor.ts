import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { Observable } from 'rxjs';
import type { Application } from '../application/application.js';
import type { Route } from '../transports/route.js';
import type { Exchange } from '../transports/transport.js';
import { transportOf } from '../transports/transports.js';
import { HandledRequest, type Terms } from './handled-request.js';
import { Routes } from './route.js';
import { Stragglers } from './stragglers.js';

/** Gives each request or message a scope and the global limit, counts it, and maps our errors to its transport's. */
export class TimeboxInterceptor implements NestInterceptor {
  readonly stragglers = new Stragglers();
  private readonly routes: Routes;

  constructor(readonly application: Application) {
    this.routes = new Routes(application);
  }

  /** Nest calls this itself only where `hookInterceptors` could not be put in place. */
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    return this.open(context)?.around(next) ?? next.handle();
  }

  /** Undefined for a route of this package's own. */
  open(context: ExecutionContext): HandledRequest | undefined {
    const { application } = this;
    const route = this.routes.of(context);
    if (route.own) return undefined;
    const exchange = transportOf(context).open(context, route, application);
    return new HandledRequest(application.runtime, exchange, this.stragglers, this.termsOf(route, exchange));
  }

  private termsOf({ name, operation, endless }: Route, exchange: Exchange): Terms {
    if (!this.application.settings.enabled) return { name, operation, limit: Infinity, setByCaller: false };
    const hasOwn = endless || operation?.decidesTimeout || exchange.isUnknown;
    const global = hasOwn ? Infinity : this.application.settings.requestTimeout;
    // A handler that says it has no limit is not to be cut short by its caller either.
    const unlimited = endless || (operation?.decidesTimeout && !operation.settings.timeout);
    const limit = unlimited ? global : Math.min(global, exchange.callersLimit ?? Infinity);
    return { name, operation, limit, setByCaller: limit < global };
  }
}

import { Scope, type Observer, type ScopeHost } from '../../../core/src/index.js';
import type { RequestScope } from './request-scope.js';

/**
 * A handler's own scope inside that of its request, for `cleanUpTimeout`. The interceptors hear of an abort at once and
 * the handler at its next query, so each needs a clean-up of its own.
 */
export class HandlerScope extends Scope {
  readonly number = 1;

  constructor(private readonly request: RequestScope) {
    super(request, request.clock, Infinity);
    this.follow(request);
  }

  get operation(): string {
    return this.request.operation;
  }

  get host(): ScopeHost {
    return this.request.host;
  }

  override get route(): string | undefined {
    return this.request.route;
  }

  get observers(): readonly Observer[] | undefined {
    return this.request.observers;
  }

  protected expire(): void {
    // It has no deadline of its own.
  }
}

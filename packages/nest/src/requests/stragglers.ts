import type { Scope } from '../../../core/src/index.js';

const MAX_STRAGGLERS = 10_000;

/**
 * The scopes of requests that are over and whose handlers still run. A handler may hang for ever, so beyond a
 * bound the oldest scope is ended, and all are when the application closes.
 */
export class Stragglers {
  private readonly scopes = new Set<Scope>();

  add(scope: Scope): void {
    if (scope.ended || this.scopes.has(scope)) return;
    if (this.scopes.size >= MAX_STRAGGLERS) (this.scopes.values().next().value as Scope).end();
    this.scopes.add(scope);
    scope.onEnd(() => this.scopes.delete(scope));
  }

  endAll(): void {
    for (const scope of this.scopes) scope.end();
  }
}

import { callersScope, detach, scopeForQuery, type Scope } from '../../core/src/index.js';
import { bindContext } from './bind-context.js';
import type { PoolSettings } from './binding.js';
import { watchForLeak } from './leaks.js';
import type { Lease } from './lease.js';
import { asError } from './session.js';

type Answer<C> = (error: Error | null | undefined, connection?: C) => void;

/** A pool, as its driver shows it. */
export interface Source<C> {
  readonly settings: PoolSettings;
  /** Asks for a connection. Returns what takes the request out of the pool's queue, if it is still there. */
  request(answer: Answer<C>): (reason: Error) => void;
  /** For a connection that came after its caller had gone. */
  putBack(connection: C): void;
  lease(connection: C, scope: Scope | undefined): Lease;
}

/**
 * Gets a connection for the current scope, and stops waiting when that aborts.
 *
 * @param mayLeak - False where the pool releases it by itself.
 */
export function checkOut<C>(source: Source<C>, mayLeak: boolean, given: Answer<C>): void {
  const caller = callersScope();
  const scope = caller && scopeForQuery(caller);
  // The pool calls a waiter in the context of whoever released the connection.
  const callback = bindContext(given);
  const refuse = (reason: unknown): void => process.nextTick(callback, asError(reason));
  if (scope?.aborted) return refuse(scope.reason);

  let state = 'waiting' as 'waiting' | 'answered' | 'abandoned';
  let stopWaiting: (() => void) | undefined = undefined;
  const answer: Answer<C> = (error, connection) => {
    stopWaiting?.();
    if (state === 'abandoned') return connection ? source.putBack(connection) : undefined;
    state = 'answered';
    if (!connection) return callback(error);
    const holder = scope?.ended ? undefined : scope;
    const lease = source.lease(connection, holder);
    if (holder && mayLeak) watchForLeak(lease, holder, source.settings);
    callback(error, connection);
  };

  // A new socket, and with it the pool's listeners for new connections, must belong to no scope.
  const withdraw = detach(() => source.request(answer));
  if (!scope || state !== 'waiting') return;
  stopWaiting = scope.onAbort(
    (reason) => {
      state = 'abandoned';
      scope.cleanUp?.tell();
      refuse(reason);
      withdraw(asError(reason));
    },
    () => 'a connection from the pool',
  );
}

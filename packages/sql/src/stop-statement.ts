import { setTimeout as delay } from 'node:timers/promises';
import { labelOf, type Scope } from '../../core/src/index.js';
import type { Session } from './session.js';

/** Milliseconds before a cancel request is repeated. The pause doubles each time. */
const FIRST_PAUSE = 25;

/**
 * Has the server stop what the session runs, and resolves to whether it confirmed that within `grace` ms. If not,
 * a request may yet arrive, and must find no other statement.
 */
export async function stopStatement(
  session: Session,
  grace: number,
  { operation, host }: Scope,
): Promise<boolean> {
  const limit = new AbortController();
  const { signal } = limit;
  const timer = setTimeout(() => limit.abort(), grace);
  try {
    // The server drops a request that overtakes its statement, so it is repeated until the statement has ended.
    for (let pause = FIRST_PAUSE; !session.isIdle && !session.isDead; pause *= 2) {
      signal.throwIfAborted();
      await session.requestCancel(signal);
      const end = performance.now() + pause;
      while (!session.isIdle && performance.now() < end) await delay(1, undefined, { signal });
    }
    if (session.clearCancel && !session.isDead)
      await Promise.race([session.clearCancel(), rejection(signal)]);
    return true;
  } catch (cause) {
    const { name, key } = session.server;
    const why = signal.aborted ? `within ${grace} ms` : `(${labelOf(cause)})`;
    host.log.warn(
      `${operation} ${key} cancel`,
      () => `${operation}: ${name} did not confirm the end of a query ${why}; its connection was closed`,
    );
    return false;
  } finally {
    clearTimeout(timer);
  }
}

export function warnOfUnansweredCommit({ server }: Session, grace: number, { operation, host }: Scope): void {
  host.log.warn(
    `${operation} ${server.key} commit`,
    () =>
      `${operation}: ${server.name} did not answer a COMMIT within ${grace} ms; its connection was closed, ` +
      "and the transaction may have committed. To wait longer, raise bindPool's grace",
  );
}

function rejection(signal: AbortSignal): Promise<never> {
  return new Promise((_resolve, reject) => {
    signal.throwIfAborted();
    signal.addEventListener('abort', () => reject(signal.reason as Error));
  });
}

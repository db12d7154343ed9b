import { errorMonitor, EventEmitter } from 'node:events';
import { Readable, type Writable } from 'node:stream';
import { onPipe } from '../../sql/src/index.js';

/** A cursor, a stream or a `pg.Query`: an object that speaks to the server by itself. */
export interface Submittable {
  callback?: unknown;
  submit: unknown;
  /** Of a stream of pg-query-stream. */
  readonly cursor?: object;
  handleError(error: unknown, connection: unknown): void;
}

const ignore = (): void => undefined;

/**
 * An 'error' event with no listener ends the process. An abort must not: the scope's caller hears of it. Returns what to
 * call when the lease fails the query. Call this before the query's caller can pipe it.
 */
export function spareUnheardAborts(query: Submittable): () => void {
  if (!(query instanceof EventEmitter)) return ignore;
  const destinations: Writable[] = [];
  if (query instanceof Readable) onPipe(query, (destination) => destinations.push(destination));
  // Knex emits the error again, on the stream that it has piped this one to. Later errors of that are not ours.
  const spareDestinations = (): void => {
    for (const destination of destinations) {
      destination.on('error', ignore);
      setImmediate(() => destination.off('error', ignore));
    }
  };
  return () => void query.on('error', ignore).once(errorMonitor, spareDestinations);
}

/**
 * Closing a pg-cursor that has failed waits for the server's next ReadyForQuery. If that has come already, the close
 * never ends. The failure has dropped the cursor on the server, so there is nothing to wait for.
 */
export function closeWithoutWaiting(query: Submittable): void {
  const cursor = query.cursor ?? query;
  if (!('_closePortal' in cursor)) return;
  Object.assign(cursor, {
    close: (callback?: () => void): Promise<void> | undefined =>
      callback ? void setImmediate(callback) : Promise.resolve(),
  });
}

import { bindContext, type Statement } from '../../sql/src/index.js';
import type { DriverClient } from './driver.js';
import { closeWithoutWaiting, spareUnheardAborts, type Submittable } from './submittable.js';

type Callback = (error: Error | null, result?: unknown) => void;
type Send = (...args: unknown[]) => unknown;

/** One call of `client.query`. */
interface PgStatement extends Statement {
  /** What the call returns. */
  readonly result: unknown;
}

/** pg's `query_timeout` runs from the call, so it also ends a wait behind a query that hangs. */
function patienceOf(client: DriverClient, config: unknown): Statement['patience'] {
  const ms =
    (config as { query_timeout?: number }).query_timeout || client.connectionParameters.query_timeout;
  return ms ? { ms, error: () => new Error('Query read timeout') } : undefined;
}

/** The SQL in the first argument of `client.query`. */
export function textOf(config: unknown): string | undefined {
  const text = typeof config === 'string' ? config : (config as { text?: unknown }).text;
  return typeof text === 'string' ? text : undefined;
}

export function createStatement(client: DriverClient, send: Send, args: unknown[]): PgStatement {
  const isSubmittable = typeof (args[0] as Partial<Submittable>).submit === 'function';
  return isSubmittable ? submittable(client, send, args) : plain(client, send, args);
}

function plain(client: DriverClient, send: Send, [config, values, last]: unknown[]): PgStatement {
  const inConfig = (config as { callback?: unknown }).callback;
  const given = last || (typeof values === 'function' ? values : inConfig);
  if (given && typeof given !== 'function') throw new TypeError('callback is not a function');

  // pg calls back in the context of whoever opened the socket, where the next query would miss its scope.
  let callback = given ? bindContext(given as Callback) : undefined;
  let succeed: ((rows: unknown) => void) | undefined;
  const result = given
    ? undefined
    : new Promise((resolve, reject) => {
        succeed = resolve;
        callback = (error, rows): void => (error ? reject(error) : resolve(rows));
      });
  let settled = false;
  let onError: (() => void) | undefined;
  const settle: Callback = (error, rows) => {
    if (settled) return;
    settled = true;
    if (error) onError?.();
    callback?.(error, rows);
  };
  // At once, so that an answer which comes in the same turn of the event loop cannot overtake it.
  const answer = (error: unknown, rows?: unknown): void => {
    if (settled) return;
    settled = true;
    process.nextTick(() => callback?.(error as Error | null, rows));
  };
  const fail = (error: unknown): void => answer(error);

  return {
    result,
    text: textOf(config),
    patience: patienceOf(client, config),
    get isSettled(): boolean {
      return settled;
    },
    fail,
    skip: () => answer(null, { command: 'ROLLBACK', rowCount: null, rows: [], fields: [] }),
    start(listener): void {
      onError = listener;
      try {
        if (given) {
          // pg may write the callback into the config, which must not replace the caller's own.
          const own = inConfig ? { ...(config as object) } : config;
          send(own, typeof values === 'function' ? undefined : values, settle);
        } else {
          // pg gives an error the stack of whoever awaits it. V8 follows a promise's own `resolve` to them, but no
          // function around it. A success needs no `settle`, since the statement's turn has ended by then.
          (send(config, values) as Promise<unknown>).then(succeed, settle);
        }
      } catch (error) {
        fail(error);
      }
    },
  };
}

function submittable(client: DriverClient, send: Send, args: unknown[]): PgStatement {
  const query = args[0] as Submittable;
  const callback = query.callback ?? args.find((arg) => typeof arg === 'function');
  if (typeof callback === 'function') query.callback = bindContext(callback as Callback);
  let started = false;
  const spare = spareUnheardAborts(query);

  const fail = (error: unknown): void => {
    const handleError = query.handleError.bind(query);
    spare();
    if (!started) return process.nextTick(handleError, error, client.connection);
    // Once started it shares the wire's state, so it must hear of the failure from pg, at pg's moment.
    query.handleError = (_cause, connection): void => {
      closeWithoutWaiting(query);
      handleError(error, connection);
    };
  };
  return {
    result: query,
    // It has its own ways of ending, so it is never taken for a ROLLBACK, nor for settled.
    text: undefined,
    isSettled: false,
    patience: patienceOf(client, query),
    fail,
    skip: () => undefined,
    start(): void {
      try {
        send(...args);
        started = true;
      } catch (error) {
        fail(error);
      }
    },
  };
}

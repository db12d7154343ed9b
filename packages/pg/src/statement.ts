import { AsyncResource } from 'node:async_hooks';
import type { DriverClient } from './driver.js';

type Callback = (error: Error | null, result?: unknown) => void;
type Send = (...args: unknown[]) => unknown;

/** A cursor, a stream or a `pg.Query`: an object that speaks to the server by itself. */
interface Submittable {
  callback?: unknown;
  submit: unknown;
  handleError(error: unknown, connection: unknown): void;
}

/** One call of `client.query`, in any of its forms, which can wait and fail before pg has seen it. */
export interface Statement {
  /** What the call returns. */
  readonly result: unknown;
  /** Hands it to pg. */
  start(): void;
  /** Makes this the error that its caller sees, unless the caller has an answer already. */
  fail(error: unknown): void;
}

const OPENS_OR_UNDOES = /^\s*(?:begin|start\s+transaction|rollback|abort)\b[^;]*(?:;\s*)?$/i;

/**
 * Whether an abort lets this query through. ROLLBACK is how callers clean up. BEGIN changes nothing, and
 * Drizzle never releases a client whose BEGIN has failed.
 */
export function isSpared(config: unknown): boolean {
  const text = typeof config === 'string' ? config : (config as { text?: unknown }).text;
  return typeof text === 'string' && OPENS_OR_UNDOES.test(text);
}

export function createStatement(client: DriverClient, send: Send, args: unknown[]): Statement {
  const isSubmittable = typeof (args[0] as Partial<Submittable>).submit === 'function';
  return isSubmittable ? submittable(client, send, args) : plain(send, args);
}

function plain(send: Send, [config, values, last]: unknown[]): Statement {
  const inConfig = (config as { callback?: unknown }).callback;
  const given = last || (typeof values === 'function' ? values : inConfig);
  if (given && typeof given !== 'function') throw new TypeError('callback is not a function');

  // pg calls back in the context of whoever opened the socket, where the next query would miss its scope.
  let callback = given ? AsyncResource.bind(given as Callback) : undefined;
  const result = given
    ? undefined
    : new Promise((resolve, reject) => {
        callback = (error, rows): void => (error ? reject(error) : resolve(rows));
      });
  let settled = false;
  const settle: Callback = (error, rows) => {
    if (settled) return;
    settled = true;
    callback?.(error, rows);
  };
  const fail = (error: unknown): void => process.nextTick(settle, error);

  return {
    result,
    fail,
    start(): void {
      try {
        if (given) {
          // pg may write the callback into the config, which must not replace the caller's own.
          const own = inConfig ? { ...(config as object) } : config;
          send(own, typeof values === 'function' ? undefined : values, settle);
        } else (send(config, values) as Promise<unknown>).then((rows) => settle(null, rows), settle);
      } catch (error) {
        fail(error);
      }
    },
  };
}

function submittable(client: DriverClient, send: Send, args: unknown[]): Statement {
  const query = args[0] as Submittable;
  const callback = query.callback ?? args.find((arg) => typeof arg === 'function');
  if (typeof callback === 'function') query.callback = AsyncResource.bind(callback as Callback);
  let started = false;

  const fail = (error: unknown): void => {
    const handleError = query.handleError.bind(query);
    // Once started it shares the wire's state, so it must hear of the failure from pg, at pg's moment.
    if (started) query.handleError = (_cause, connection): void => handleError(error, connection);
    else process.nextTick(handleError, error, client.connection);
  };
  return {
    result: query,
    fail,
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

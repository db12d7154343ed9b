import { Duplex, Readable } from 'node:stream';
import { patch, type Method } from '../../core/src/index.js';

const MAX_CAUSES = 4;

/** The errors with which requests have been aborted, and the responses that those have cut short. */
const aborts = new WeakSet<object>();

export function markAborted(value: unknown): void {
  if (typeof value === 'object' && value !== null) aborts.add(value);
}

/** The error that fails a request whose scope has aborted for `reason`. */
export function errorOf(reason: unknown): Error {
  const error =
    typeof reason === 'object' && reason !== null
      ? (reason as Error)
      : new Error(`The request's scope was aborted: ${String(reason)}`, { cause: reason });
  aborts.add(error);
  return error;
}

function fieldOf(error: object, key: string): unknown {
  return Object.getOwnPropertyDescriptor(error, key)?.value;
}

function comesFromAbort(error: unknown): boolean {
  let link = error;
  for (let depth = 0; depth <= MAX_CAUSES && typeof link === 'object' && link !== null; depth++) {
    // got's error has no cause, but names the response.
    if (aborts.has(link) || aborts.has(fieldOf(link, 'response') as object)) return true;
    link = fieldOf(link, 'cause');
  }
  return false;
}

/**
 * Clients hand a body over in a stream of their own, which we cannot reach. If nobody reads it yet, its 'error'
 * event would end the process. The scope's caller hears of the abort, and the stream still fails whoever reads it.
 */
export function quietAbortedStreams(): () => void {
  const wrap = (destroy: Method): Method =>
    function (...args) {
      if (comesFromAbort(args[0])) (this as Readable).on('error', () => undefined);
      return destroy.apply(this, args);
    };
  const restores = [Duplex, Readable].map(({ prototype }) => patch(prototype, 'destroy', wrap));
  return () => {
    for (const restore of restores) restore();
  };
}

import { Socket } from 'node:net';
import { types } from 'node:util';
import { isObject, propertyOf } from '../errors/fields.js';

/** Deep enough for `{ Body }`, `[{ content }]` and `{ files: [{ content }] }`. */
const MAX_DEPTH = 4;
/** The search reads at most this many fields, since every result that is kept pays for it. */
const MAX_FIELDS = 200;

/** It asks before it reads, so that a mock does not invent an answer. */
function has(value: object, method: PropertyKey): boolean {
  return method in value && typeof propertyOf(value, method) === 'function';
}

/** Whether there is something left in it, which only its first reader would get. */
function isUnread(value: object): boolean {
  // A connection is meant to have many users, and is no body.
  if (value instanceof Socket) return false;
  // The response of got is a stream that has ended, with what it held in `body`.
  if (has(value, 'pipe') && has(value, 'read')) return propertyOf(value, 'readableEnded') !== true;
  if (has(value, 'arrayBuffer')) return propertyOf(value, 'bodyUsed') === false;
  return has(value, 'getReader') || has(value, Symbol.asyncIterator) || types.isGeneratorObject(value);
}

/** These count only as the result itself. Inside one they are machinery, as the `request` in a response of axios is. */
function isOtherStream(value: object): boolean {
  return (
    (has(value, 'pipe') && has(value, 'write') && !has(value, 'read')) ||
    has(value, 'getWriter') ||
    (has(value, 'subscribe') && has(value, 'lift')) ||
    (has(value, 'arrayBuffer') && 'bodyUsed' in value)
  );
}

/** Data, as opposed to a client or a request, whose insides are not the caller's to read. */
function holdsData(value: object): boolean {
  return !types.isProxy(value) && !ArrayBuffer.isView(value) && !has(value, 'on');
}

function holdsUnread(result: object): boolean {
  let level = [result];
  let room = MAX_FIELDS;
  for (let depth = 1; depth < MAX_DEPTH && level.length > 0; depth++) {
    const next: object[] = [];
    for (const holder of level.filter(holdsData)) {
      for (const key of Array.isArray(holder) ? holder.keys() : Object.keys(holder)) {
        if (room-- <= 0) return false;
        // Through the descriptor, so that no getter runs.
        const field: unknown = Object.getOwnPropertyDescriptor(holder, key)?.value;
        if (!isObject(field) || types.isProxy(field)) continue;
        if (isUnread(field)) return true;
        next.push(field);
      }
    }
    level = next;
  }
  return false;
}

/** Whether a result is a stream or a `Response`, or holds one that is unread. Such a result can serve only one caller. */
export function isReadOnce(result: unknown): boolean {
  if (!isObject(result)) return false;
  try {
    return isUnread(result) || isOtherStream(result) || holdsUnread(result);
  } catch {
    // A proxy that will not be looked at may be anything.
    return true;
  }
}

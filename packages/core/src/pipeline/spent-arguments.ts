import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { types } from 'node:util';
import { isObject, propertyOf } from '../errors/fields.js';

/** Deep enough for `send({ input: { Body } })` and `[{ content }]`. */
const MAX_DEPTH = 4;
/** The search ends after this many objects, so a large argument costs little. */
const MAX_OBJECTS = 1000;

/** A request whose body was read before the call, and is at hand as `body`. */
function isParsed(request: IncomingMessage): boolean {
  const { body } = request as { body?: unknown };
  // Express 4 gives every request an empty `body`.
  const isEmpty = isObject(body) && Object.keys(body).length === 0;
  return body !== undefined && (!isEmpty || /json|form/.test(request.headers['content-type'] ?? ''));
}

function isSpent(value: object): boolean {
  const read = (key: string): unknown => propertyOf(value, key);
  // A connection is always being read, and is no body.
  if (value instanceof Socket || (value instanceof IncomingMessage && isParsed(value))) return false;
  if (typeof read('pipe') === 'function') {
    // `_released` is how form-data says that it has begun to flow.
    const flows = typeof read('readableFlowing') === 'boolean' || read('_released') === true;
    // Node drains a request that has no body.
    const hadNothing = value instanceof IncomingMessage && value.readableEnded;
    return read('readableDidRead') === true || (flows && !hadNothing);
  }
  if (typeof read('getReader') === 'function')
    return read('locked') === true || Readable.isDisturbed(value as Readable);
  // A generator does not say whether it has begun.
  return read('bodyUsed') === true || types.isGeneratorObject(value);
}

function isStream(value: object): boolean {
  if (value instanceof Socket) return false;
  if (value instanceof IncomingMessage) {
    const { 'content-length': length = '0', 'transfer-encoding': encoding } = value.headers;
    return !isParsed(value) && (length !== '0' || encoding !== undefined);
  }
  const has = (key: string): boolean => typeof propertyOf(value, key) === 'function';
  // A Request with a body is one too, and a schema with a `pipe` is none.
  const hasBody = propertyOf(value, 'bodyUsed') !== undefined && propertyOf(value, 'body') !== null;
  return (
    (has('pipe') && has('on')) ||
    has('getReader') ||
    has('getWriter') ||
    hasBody ||
    types.isGeneratorObject(value)
  );
}

/** Data, as opposed to a client or a request, whose insides are not the call's to read. */
function holdsData(value: object): boolean {
  return !types.isProxy(value) && !ArrayBuffer.isView(value) && typeof propertyOf(value, 'on') !== 'function';
}

/** Whether a stream among the arguments has been read from, so that another attempt would get only the rest. */
export function hasSpentArgument(args: readonly unknown[]): boolean {
  return someWithin(args, isSpent);
}

/** Whether there is a stream among the arguments, which two attempts at once would each get a part of. */
export function hasStreamArgument(args: readonly unknown[]): boolean {
  return someWithin(args, isStream);
}

function someWithin(args: readonly unknown[], test: (value: object) => boolean): boolean {
  let level = args.filter(isObject);
  let room = MAX_OBJECTS;
  for (let depth = 0; depth < MAX_DEPTH && level.length > 0; depth++) {
    if (level.some((value) => !types.isProxy(value) && test(value))) return true;
    room -= level.length;
    level = level.filter(holdsData).flatMap(objectsIn).slice(0, Math.max(room, 0));
  }
  return false;
}

/** No getter runs. */
function objectsIn(holder: object): object[] {
  if (Array.isArray(holder)) return holder.slice(0, MAX_OBJECTS).filter(isObject);
  return Object.keys(holder)
    .slice(0, MAX_OBJECTS)
    .map((key): unknown => Object.getOwnPropertyDescriptor(holder, key)?.value)
    .filter(isObject);
}

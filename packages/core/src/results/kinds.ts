import { types } from 'node:util';
import { propertyOf } from '../errors/fields.js';

export type StreamKind = 'observable' | 'iterable';

/** A `promise` is at work already. A `lazy` thenable, such as a query builder, begins when it is awaited. */
export type ResultKind = 'promise' | 'lazy' | StreamKind | 'plain';

/** That of `async` functions. The global may be another, as under zone.js. */
export const NativePromise = (async (): Promise<void> => {})().constructor as PromiseConstructor;

/** It asks before it reads, so that a strict proxy does not throw and a mock does not invent an answer. */
export function hasMethod(value: object, key: PropertyKey): boolean {
  try {
    return key in value && typeof Reflect.get(value, key) === 'function';
  } catch {
    return false;
  }
}

export function kindOf(value: unknown): ResultKind {
  if ((typeof value !== 'object' && typeof value !== 'function') || value === null) return 'plain';
  // Read as `await` would read it.
  if (typeof propertyOf(value, 'then') === 'function') return isAtWork(value) ? 'promise' : 'lazy';
  if (hasMethod(value, 'subscribe') && hasMethod(value, 'lift')) return 'observable';
  // Node and web streams are async iterable too, but their callers need the object itself.
  const isIterable = hasMethod(value, Symbol.asyncIterator);
  return isIterable && !hasMethod(value, 'pipe') && !hasMethod(value, 'getReader') ? 'iterable' : 'plain';
}

/** A subclass of Promise with a `then` of its own may begin its work there, as a query of postgres.js does. */
export function hasOwnThen(thenable: object): boolean {
  if (!types.isPromise(thenable) || thenable.constructor === NativePromise) return false;
  return thenable.constructor.name !== 'Promise' && thenable.then !== NativePromise.prototype.then;
}

/** Thenables that have begun, by a method that marks them: Bluebird's, execa's, and those of OpenAI's and Anthropic's SDKs. */
const SIGNS_OF_WORK = ['isFulfilled', 'kill', 'asResponse'];

function isAtWork(thenable: object): boolean {
  if (propertyOf(thenable, Symbol.toStringTag) === 'Promise' && !hasOwnThen(thenable)) return true;
  return SIGNS_OF_WORK.some((name) => hasMethod(thenable, name));
}

/** Whether another promise can stand in for this one: it is no subclass, and nobody has given it members. */
export function isBarePromise(promise: object): boolean {
  const { constructor } = promise;
  if (constructor !== NativePromise) {
    // The second is the Promise of another realm, as Node's own is under jest.
    if (constructor === Promise) return true;
    if (constructor.name !== 'Promise' || !types.isPromise(promise)) return false;
  }
  for (const key in promise) if (!key.startsWith('__zone_symbol__')) return false;
  return true;
}

/** Whether another iterator can stand in for this one. A database cursor, say, has more to it. */
export function isBareIterable(iterable: object): boolean {
  return (
    propertyOf(iterable, Symbol.toStringTag) === 'AsyncGenerator' ||
    (propertyOf(iterable, 'constructor') === Object &&
      Object.keys(iterable).every((key) => ['next', 'return', 'throw'].includes(key)))
  );
}

/** One that has been through `pipe` has a `next` too, but nobody means it for that. */
export function isSubject(observable: object): boolean {
  return hasMethod(observable, 'next') && propertyOf(observable, 'operator') === undefined;
}

/** A chain of operators is followed this far, so that a cycle or a mock that invents members cannot hang a call. */
const MAX_OPERATORS = 1000;

/** Whether it is a Subject, or was made of one by `pipe` or `asObservable`, which both keep their `source`. */
export function comesFromSubject(observable: unknown): boolean {
  let link = observable;
  for (let left = MAX_OPERATORS; left > 0 && kindOf(link) === 'observable'; left--) {
    if (hasMethod(link as object, 'next')) return true;
    link = propertyOf(link, 'source');
  }
  return false;
}

/** The kind that a function's syntax makes certain. */
export function kindBySyntax(fn: object): ResultKind | undefined {
  // Not by `Symbol.toStringTag`, which a proxy or a wrapper may have too.
  if (!types.isAsyncFunction(fn)) return undefined;
  return types.isGeneratorFunction(fn) ? 'iterable' : 'promise';
}

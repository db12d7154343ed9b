import { isObservable } from 'rxjs';
import type { Call, Primed } from '../pipeline/call.js';

export type AnyFunction = (...args: never[]) => unknown;

/** `unknown` is a method that has not shown its kind yet, or has shown several. */
export type ResultKind = 'promise' | 'observable' | 'iterable' | 'plain' | 'unknown';

export type StreamKind = 'observable' | 'iterable';

export function kindOf(value: unknown): Exclude<ResultKind, 'unknown'> {
  if (value instanceof Promise) return 'promise';
  if ((typeof value !== 'object' && typeof value !== 'function') || value === null) return 'plain';
  const shape = value as Record<PropertyKey, unknown>;
  if (typeof shape.then === 'function') return 'promise';
  if (isObservable(value)) return 'observable';
  // Node and web streams are async iterable too, but their callers need the object itself.
  const isByteStream = typeof shape.pipe === 'function' || typeof shape.getReader === 'function';
  return typeof shape[Symbol.asyncIterator] === 'function' && !isByteStream ? 'iterable' : 'plain';
}

/** The kind that a function's syntax promises. */
export function declaredKindOf(fn: AnyFunction): ResultKind {
  const tag = (fn as { [Symbol.toStringTag]?: string })[Symbol.toStringTag];
  if (tag === 'AsyncFunction') return 'promise';
  return tag === 'AsyncGeneratorFunction' ? 'iterable' : 'unknown';
}

/** A function under a pipeline, and what is known about its kind of result. */
export interface Method {
  readonly fn: AnyFunction;
  readonly kind: ResultKind;
  /** The kind is certain, from syntax or a return type. Otherwise it is what the calls so far have returned. */
  readonly declared: boolean;
  /** Whether an error thrown before any result is thrown on to the caller, as a plain method's is. */
  readonly throwsAsPlain: boolean;
  /** Cancels its calls. */
  readonly signal: AbortSignal | undefined;
  kindOf(result: unknown): Exclude<ResultKind, 'unknown'>;
  saw(kind: ResultKind): void;
  /** A cold stream that makes the same call when it is consumed. */
  stream(like: Call, kind: StreamKind, primed?: Primed): unknown;
}

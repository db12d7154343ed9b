// Applies the table of shapes to one error. What its causes add is left to classify.ts.
import { field, isObject, propertyOf, type Reader } from './fields.js';
import { SHAPES } from './shapes.js';
import type { Sign } from './signs.js';

function anyRow(column: 'healthy' | 'transient' | 'tryAgain' | 'aborted' | 'abortedTransaction'): Sign {
  const signs = SHAPES.flatMap((shape) => shape[column] ?? []);
  return (error) => signs.some((sign) => sign(error));
}

export const looks = {
  healthy: anyRow('healthy'),
  transient: anyRow('transient'),
  tryAgain: anyRow('tryAgain'),
  aborted: anyRow('aborted'),
  abortedTransaction: anyRow('abortedTransaction'),
} as const;

/** The readers of a column's paths, the shallow ones first. */
function readersOf(column: 'status' | 'headers'): Reader[] {
  const paths = new Set(SHAPES.flatMap((shape) => shape[column] ?? []));
  return [...paths].sort((a, b) => a.split('.').length - b.split('.').length).map(field);
}

// An error's own status beats its response's, but its own headers may be the request's.
const STATUS_READERS = readersOf('status');
const HEADER_READERS = readersOf('headers').reverse();
const INNER_READERS = SHAPES.flatMap((shape) => shape.wraps ?? []);

function firstRead<T>(
  readers: Reader[],
  error: unknown,
  fits: (value: unknown) => value is T,
): T | undefined {
  for (const read of readers) {
    const value = read(error);
    if (fits(value)) return value;
  }
  return undefined;
}

function isStatus(value: unknown): value is number {
  return typeof value === 'number' && value >= 100 && value <= 599;
}

export function ownStatus(error: unknown): number | undefined {
  return firstRead(STATUS_READERS, error, isStatus);
}

export function ownHeaders(error: unknown): object | undefined {
  return firstRead(HEADER_READERS, error, isObject);
}

export function causeOf(error: unknown): unknown {
  return isObject(error) ? propertyOf(error, 'cause') : undefined;
}

/** The error beneath this one, wherever its library keeps it. */
export function innerOf(error: unknown): unknown {
  return firstRead(INNER_READERS, error, isObject) ?? causeOf(error);
}

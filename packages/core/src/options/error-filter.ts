import { refuse, type Parser } from './schema.js';
import { isNamed, statusOf } from '../errors/classify.js';

/**
 * Picks errors: a predicate, or a list of error classes, `code` or `name` strings (also looked for along
 * `cause`) and HTTP statuses (the outermost along `cause`).
 */
export type ErrorFilter =
  ((error: unknown) => boolean) | readonly ((abstract new (...args: never[]) => unknown) | string | number)[];

export type ErrorTest = (error: unknown) => boolean;

type ErrorClass = abstract new (...args: never[]) => unknown;

function isClass(value: unknown): boolean {
  return (
    typeof value === 'function' &&
    (value === Error ||
      value.prototype instanceof Error ||
      /^class\b/.test(Function.prototype.toString.call(value)))
  );
}

/** `instanceof` throws on some proxies, and the rest of the list must still get its turn. */
function isInstance(error: unknown, type: ErrorClass): boolean {
  try {
    return error instanceof type;
  } catch {
    return false;
  }
}

export const errorFilter: Parser<ErrorTest> = (value, place) => {
  if (isClass(value)) refuse(place, value, 'a predicate or a list (put the class in [ ])');
  if (typeof value === 'function') return value as ErrorTest;
  if (!Array.isArray(value))
    refuse(place, value, 'a predicate, or a list of error classes, codes and statuses');
  const tests = value.map((entry: unknown, index): ErrorTest => {
    if (typeof entry === 'function' && entry.prototype !== undefined)
      return (error) => isInstance(error, entry as ErrorClass);
    if (typeof entry === 'string' && entry !== '') return (error) => isNamed(error, entry);
    if (typeof entry === 'number' && Number.isInteger(entry) && entry >= 100 && entry <= 599) {
      return (error) => statusOf(error) === entry;
    }
    return refuse(`${place}[${index}]`, entry, 'an error class, a code or name, or an HTTP status');
  });
  return (error) => tests.some((test) => test(error));
};

/** Joins a policy's two filters. Excluding beats including. */
export function selects(include: ErrorTest, exclude: ErrorTest | undefined): ErrorTest {
  return exclude ? (error) => !exclude(error) && include(error) : include;
}

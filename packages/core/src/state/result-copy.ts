import { types } from 'node:util';
import { isObject, propertyOf } from '../errors/fields.js';
import { refuse, type Parser } from '../options/schema.js';
import { readBoolean } from '../options/text.js';
import type { Call } from '../pipeline/call.js';
import type { Result } from '../pipeline/observer.js';

export type CopySetting = boolean | ((result: unknown) => unknown);

export const copySetting: Parser<CopySetting> = (value, place) => {
  const given = readBoolean(value);
  const isCopier =
    typeof given === 'function' && !types.isAsyncFunction(given) && !types.isGeneratorFunction(given);
  return isCopier || typeof given === 'boolean'
    ? (given as CopySetting)
    : refuse(place, value, 'true, false or a function that returns a copy at once');
};

/** A copy of the result, or the result itself if none is asked for. If copying throws, that is logged and returned. */
export function copyOf({ operation, pipeline }: Call, copy: CopySetting | undefined, value: unknown): Result {
  // Nobody can change a primitive, and this spares a function the check for `null`.
  if (!copy || (!isObject(value) && typeof value !== 'function')) return { value };
  try {
    const copied = copy === true ? structuredClone(value) : copy(value);
    if (typeof propertyOf(copied, 'then') !== 'function') return { value: copied };
    // Nobody will await it, and its rejection must not end the process.
    (copied as PromiseLike<unknown>).then(undefined, () => undefined);
    throw new TypeError(`${operation}: copy returned a promise, and must return the copy itself`);
  } catch (error) {
    pipeline.host.log.error(`${operation} copy`, `${operation}: copying its result threw`, error);
    return { error };
  }
}

/* eslint-disable @typescript-eslint/no-require-imports -- Piscina loads this with `require`. */
// A structured clone keeps little of an error but its message and stack. `src/unpack.ts` reads what this writes.
const { isNativeError } = require('node:util').types;

const MAX_ERRORS = 100;
const KINDS = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
/** Read even where a class has them as getters. */
const USUAL_FIELDS = ['name', 'code', 'status', 'statusCode'];

/** @typedef {import('../src/unpack.js').Packed} Packed */

/**
 * @param {unknown} thrown
 * @param {Set<unknown>} seen
 * @returns {Packed} Throws for what cannot be copied.
 */
function packValue(thrown, seen) {
  if (Array.isArray(thrown) && thrown.some(isError) && !seen.has(thrown)) {
    seen.add(thrown);
    return { items: thrown.slice(0, MAX_ERRORS).map((item) => packValue(item, seen)) };
  }
  if (!isError(thrown)) return { value: structuredClone(thrown) };
  const value = new (KINDS.find((kind) => thrown instanceof kind) ?? Error)(thrown.message);
  value.stack = thrown.stack;
  if (seen.has(thrown) || seen.size >= MAX_ERRORS) return { value };
  seen.add(thrown);
  /** @type {NonNullable<Packed['fields']>} */
  const fields = [];
  for (const key of new Set([...Object.getOwnPropertyNames(thrown), ...USUAL_FIELDS])) {
    if (key === 'stack' || !(key in thrown)) continue;
    try {
      const enumerable = Object.prototype.propertyIsEnumerable.call(thrown, key);
      fields.push({ key, enumerable, packed: packValue(Reflect.get(thrown, key), seen) });
    } catch {
      // A field that cannot be read or copied must not cost the error.
    }
  }
  return { value, fields };
}

/**
 * @param {unknown} value
 * @returns {value is Error}
 */
function isError(value) {
  return value instanceof Error || isNativeError(value);
}

/**
 * @param {unknown} thrown
 * @returns {Packed}
 */
exports.pack = (thrown) => {
  try {
    return packValue(thrown, new Set());
  } catch (error) {
    return { value: new Error(`A task threw a value that cannot be copied: ${String(error)}`) };
  }
};

import { field, type Reader } from './fields.js';

/**
 * Tells one kind of error by its fields, leaving its causes aside. `instanceof` would not do: the libraries are
 * no dependencies of ours, and under jest the errors of Node's core fail even `instanceof Error`.
 */
export type Sign = (error: unknown) => boolean;

/** The field at `path` is one of the values, or a text that one of the patterns matches. */
export function has(path: string, ...values: readonly (string | number | boolean | RegExp)[]): Sign {
  const read = field(path);
  const exact = new Set<unknown>(values);
  const patterns = values.filter((value) => value instanceof RegExp);
  return (error) => {
    const found = read(error);
    return exact.has(found) || (typeof found === 'string' && patterns.some((pattern) => pattern.test(found)));
  };
}

/** There is a field at `path`, whatever its value. */
export function present(path: string): Sign {
  const read = field(path);
  return (error) => read(error) !== undefined;
}

export function code(...codes: readonly (string | number | RegExp)[]): Sign {
  return has('code', ...codes);
}

export function named(...names: readonly (string | RegExp)[]): Sign {
  return has('name', ...names);
}

/** For a library that leaves `name` as `'Error'`. */
export function ofClass(...names: readonly string[]): Sign {
  return has('constructor.name', ...names);
}

/** The last resort, for an error that has nothing but its message. */
export function says(...messages: readonly (string | RegExp)[]): Sign {
  return has('message', ...messages);
}

export function all(...signs: readonly Sign[]): Sign {
  return (error) => signs.every((sign) => sign(error));
}

export function not(sign: Sign): Sign {
  return (error) => !sign(error);
}

/** Reads `path` only from errors with this sign, because other errors use the same name for something else. */
export function fieldIf(sign: Sign, path: string): Reader {
  const read = field(path);
  return (error) => (sign(error) ? read(error) : undefined);
}

/** Reads one thing from a thrown value. It gives undefined where there is none, and never throws. */
export type Reader = (error: unknown) => unknown;

export function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

/** Anything can be thrown: a getter may throw in its turn, and a strict proxy does for each key it lacks. */
export function propertyOf(value: unknown, key: PropertyKey): unknown {
  if (!isObject(value) && typeof value !== 'function') return undefined;
  try {
    return Reflect.get(value, key);
  } catch {
    return undefined;
  }
}

/** The reader of a path such as `'response.status'`. */
export function field(path: string): Reader {
  const keys = path.split('.');
  return (error) => (isObject(error) ? keys.reduce<unknown>(propertyOf, error) : undefined);
}

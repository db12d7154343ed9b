// A provider may be a proxy that throws when it is read, or have getters that do work. So nothing here reads a
// property in the usual way: it asks only for descriptors and prototypes.

/** A proxy could give prototypes without end. */
const MAX_PROTOTYPES = 20;

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

/** The value of a data property, own or inherited, and of the next one in that, and so on. A getter is not run. */
export function peek(value: unknown, ...path: PropertyKey[]): unknown {
  try {
    return path.reduce(dataOf, value);
  } catch {
    return undefined;
  }
}

function dataOf(value: unknown, key: PropertyKey): unknown {
  let holder = value;
  for (let depth = 0; isObject(holder) && depth < MAX_PROTOTYPES; depth++) {
    const descriptor = Object.getOwnPropertyDescriptor(holder, key);
    if (descriptor) return descriptor.value;
    holder = Object.getPrototypeOf(holder);
  }
  return undefined;
}

export function hasMethods(value: unknown, ...names: string[]): value is object {
  return names.every((name) => typeof peek(value, name) === 'function');
}

/** The own data properties that hold objects. */
export function fieldsOf(value: object): [name: string, value: object][] {
  try {
    // These have a property for each element, and hold data.
    if (ArrayBuffer.isView(value) || (Array.isArray(value) && Number(peek(value, 'length')) > 100)) return [];
    return Object.getOwnPropertyNames(value).flatMap((name) => {
      const field = peek(value, name);
      return isObject(field) ? [[name, field]] : [];
    });
  } catch {
    return [];
  }
}

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/**
 * Puts `wrap(original)` in the place of a method, and returns the undo. If something else has wrapped the
 * method since, or has kept a reference, ours stays where it is and only passes calls on.
 */
export function patch(target: object, name: string, wrap: (original: Method) => Method): () => void {
  const methods = target as Record<string, Method>;
  const original = methods[name];
  const inherited = !Object.hasOwn(target, name);
  let current = wrap(original);
  const replacement: Method = function (...args) {
    return current.apply(this, args);
  };
  methods[name] = Object.assign(Object.defineProperty(replacement, 'name', { value: name }), original);
  return () => {
    current = original;
    if (methods[name] !== replacement) return;
    if (inherited) Reflect.deleteProperty(target, name);
    else methods[name] = original;
  };
}

interface Patch {
  users: number;
  readonly original: unknown;
  readonly hook: unknown;
}

const patches = new WeakMap<object, Patch>();

/**
 * Wraps one method of one of Nest's prototypes, once for all applications. Returns what ends this use; the last to
 * end puts the method back.
 */
export function patchMethod<T extends object, K extends keyof T>(
  prototype: T,
  key: K,
  wrap: (original: T[K]) => T[K],
): () => void {
  const original = prototype[key];
  const patch = patches.get(prototype) ?? { users: 0, original, hook: (prototype[key] = wrap(original)) };
  patches.set(prototype, patch);
  patch.users++;
  let isInUse = true;
  return () => {
    if (isInUse) patch.users--;
    isInUse = false;
    // If someone has wrapped it since, it stays in their chain.
    if (patch.users > 0 || prototype[key] !== patch.hook) return;
    prototype[key] = patch.original as T[K];
    patches.delete(prototype);
  };
}

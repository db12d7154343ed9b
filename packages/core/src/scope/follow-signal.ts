interface Followers {
  readonly callbacks: Set<(reason: unknown) => void>;
  readonly listener: () => void;
}

const followed = new WeakMap<AbortSignal, Followers>();

/**
 * Calls `onAbort` when a signal that has not aborted yet does. Returns what calls that off. Any number of
 * followers share one listener, so a long-lived signal raises no MaxListeners warning.
 */
export function followSignal(signal: AbortSignal, onAbort: (reason: unknown) => void): () => void {
  const { callbacks, listener } = followed.get(signal) ?? listenTo(signal);
  callbacks.add(onAbort);
  return () => {
    if (!callbacks.delete(onAbort) || callbacks.size > 0) return;
    signal.removeEventListener('abort', listener);
    followed.delete(signal);
  };
}

function listenTo(signal: AbortSignal): Followers {
  const callbacks = new Set<(reason: unknown) => void>();
  // Newest first, for the reason given in Scope.abort.
  const listener = (): void => [...callbacks].reverse().forEach((onAbort) => onAbort(signal.reason));
  const followers = { callbacks, listener };
  signal.addEventListener('abort', listener, { once: true });
  followed.set(signal, followers);
  return followers;
}

import type { TaskStoreSession } from './store.js';

/** A symbol, so that no member of someone else's store is taken for it. */
export const EXTRAS: unique symbol = Symbol.for('nestjs-timebox.task-store-extras');

export interface Overdue {
  readonly ids: readonly string[];
  /** Whether asking again at once may find more. */
  readonly more: boolean;
}

/** One kind's tasks in the whole store. */
export interface Backlog {
  /** Due for their handler, and taken by no instance. */
  readonly overdue: number;
  readonly failed: number;
  /** No task is running, waiting for its handler or failed. */
  readonly isEmpty: boolean;
}

/** What this package's own stores can do beyond the public contract. */
export interface StoreExtras {
  /** The ms for which a run holds its task between renewals. */
  readonly lease?: number;
  /** Tasks whose alarm should have come by now. Other callers are not given them for a moment. */
  readonly takeOverdue?: (kind: string, limit: number) => Promise<Overdue>;
  readonly backlog?: (kind: string) => Promise<Backlog>;
  /** The kinds of all instances, also of those that are gone. */
  readonly listKinds?: (limit: number) => Promise<string[]>;
  readonly addKinds?: (kinds: readonly string[]) => Promise<void>;
  readonly dropKind?: (kind: string) => Promise<void>;
  /** Resolves once waiting for the server is of no use. */
  readonly unreachable?: () => Promise<void>;
  /** `listener` is told what the server may evict, with the cure, and is given undefined once it no longer may. */
  readonly watchEviction?: (listener: (danger: string | undefined) => void) => void;
}

export interface OwnSession extends TaskStoreSession {
  [EXTRAS](): StoreExtras;
}

export function extrasOf(session: TaskStoreSession): StoreExtras {
  return (session as Partial<OwnSession>)[EXTRAS]?.() ?? {};
}

import type { Terms } from '../../sql/src/index.js';

/** What a kind of client may do while it binds one. */
export interface Binder {
  /** They change if a user binds the client again. */
  readonly terms: Terms;
  onNewTerms: (() => void) | undefined;
  /** The client has no pool yet, or has not shown it. */
  isWaiting: boolean;
  onUndo(undo: () => void): void;
  /** Binds the pools or clients that this one works through, and unbinds those that it named before. */
  bindInner(clients: readonly unknown[]): void;
  /** Says that the client cannot be bound, why, and what to do instead. It does not throw. */
  giveUp(problem: string): void;
}

/** A library's client, and how to reach its connections. */
export interface ClientKind<Core extends object = object> {
  readonly name: string;
  /** It is no database client, so the option `http` decides whether it is bound. */
  readonly isRemoteCall?: true;
  /**
   * The object that has the connections, if `value` is such a client. Several values may lead to one, as an ORM and
   * its entity managers do. It looks at `value` only through shape.ts.
   */
  coreOf(value: object): unknown;
  bind(core: Core, binder: Binder): void;
}

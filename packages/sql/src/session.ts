/** A kind of database. */
export interface Server {
  /** For messages: `PostgreSQL`. */
  readonly name: string;
  /** What its metrics begin with: `pg`. */
  readonly key: string;
  /** A SET LOCAL ends with its transaction. In MySQL it lasts as long as the connection. */
  readonly hasLocalSettings: boolean;
}

/** One query in any of a driver's forms, which can wait and fail before the driver has seen it. */
export interface Statement {
  readonly text: string | undefined;
  /** Its caller has an answer. */
  readonly isSettled: boolean;
  /** The ms after which the driver would fail it even in a queue, and the error for that. */
  readonly patience?: { readonly ms: number; error(): Error } | undefined;
  /** Hands it to the driver. `onError` runs just before a callback or a promise gets the driver's error. */
  start(onError?: () => void): void;
  /** Makes this the error that its caller sees, unless the caller has an answer already. */
  fail(error: unknown): void;
  /** For a `ROLLBACK` with nothing left to undo: it succeeds without being sent. */
  skip(): void;
}

export interface SessionListener {
  /** The server may have answered all that it was sent. */
  readonly onQuiet: () => void;
  readonly onLost: (error: Error) => void;
}

/** The pool that a connection came from, which may be a driver's or an ORM's own. */
export interface Home {
  /** Returns the connection, for another's use. */
  giveBack(): void;
  /** Frees its place, and sees that nobody gets it again. */
  discard(error: object | undefined): void;
}

/** A connection that is checked out, as its driver shows it to a lease. */
export interface Session {
  readonly server: Server;
  /** The server has answered all that it was sent. */
  readonly isIdle: boolean;
  readonly isDead: boolean;
  /** As of the last answer. A `failed` one can only be rolled back. */
  readonly transaction: 'none' | 'open' | 'failed';
  /** The open transaction has only answered with rows so far, as when a read has begun it under `autocommit = 0`. */
  readonly hasOnlyRead?: boolean;
  listen(listener: SessionListener): void;
  /** Asks the server, over a connection outside the pool, to stop what this one runs. Resolves once it has been told. */
  requestCancel(signal: AbortSignal): Promise<void>;
  /** Runs after the last such request, with the connection idle. Once it resolves, none can hit another statement. */
  clearCancel?(): Promise<void>;
  /** Returns the connection to its pool, for another's use. */
  giveBack(): void;
  /** Takes it out of its pool. With `now`, its socket is closed without a goodbye. */
  discard(error: object | undefined, now: boolean): void;
}

/** Drivers take a falsy error for success, and write a stack onto any other. */
export function asError(reason: unknown): Error {
  return typeof reason === 'object' && reason !== null
    ? (reason as Error)
    : new Error('The scope was aborted', { cause: reason });
}

/** A task's record. Only the field `rev` means something to a store. */
export type TaskFields = Readonly<Record<string, string>>;

/** A record and the store's clock, read in one atomic step. */
export interface TaskSnapshot {
  /** Milliseconds since 1970, on the one clock that all instances use for this kind. */
  readonly now: number;
  readonly fields: TaskFields | undefined;
}

/** A conditional write. All of it happens in one atomic step, or none of it. */
export interface TaskChange {
  /** The `rev` that the record must have. Undefined if there must be no record. */
  readonly rev: string | undefined;
  /** The store's clock must be at `from` or later, and before `until`. */
  readonly from: number;
  readonly until: number;
  /** Fields to set. The others stay. */
  readonly set: TaskFields;
  /** Also sets the field `deadline`, to the store's clock plus this many ms. */
  readonly deadlineIn?: number | undefined;
  /** Deletes the record after this many ms. */
  readonly expireIn?: number | undefined;
  /** Puts the id on its kind's list of failed compensations, or takes it off. */
  readonly failed?: boolean | undefined;
}

/**
 * Takes a message that is due, and never rejects. It gives the time at which to deliver the message again,
 * or undefined if the message is done with.
 */
export type TaskDelivery = (message: string) => Promise<number | undefined>;

/**
 * One application's use of a store: records with a conditional write, and delayed messages. The two need no
 * common transaction, so a broker can carry the messages. A message may come early or twice, but must not be lost.
 */
export interface TaskStoreSession {
  read(kind: string, id: string): Promise<TaskSnapshot>;
  /** Gives the record as it is afterwards, whether or not the conditions held. */
  write(kind: string, id: string, change: TaskChange): Promise<TaskSnapshot>;
  /** Up to `limit` ids that come after `after` in some fixed order, and the length of the whole list. */
  failed(kind: string, limit: number, after?: string): Promise<{ ids: string[]; total: number }>;
  /** Calls `listener` once the watch is in place, after each write, and whenever one may have been missed. */
  watch(kind: string, id: string, listener: () => void): () => void;
  /** Resolves once the message is stored. `key` is unique, and `at` is on the store's clock. */
  schedule(kind: string, key: string, message: string, at: number): Promise<void>;
  /** Only saves space: a message that stays is ignored when it comes. */
  unschedule?(kind: string, key: string): Promise<void>;
  /** Delivers a kind's messages, each to one instance at a time, until `stop` aborts. */
  consume(kind: string, concurrency: number, deliver: TaskDelivery, stop: AbortSignal): void;
  close(): Promise<void>;
}

/** Where tasks are kept. */
export interface TaskStore {
  /** Whether tasks outlive the process. */
  readonly durable: boolean;
  /**
   * Must not wait for a server. `timeout` is how many ms a caller waits for one operation, and `report` takes
   * the errors that have no caller.
   */
  open(context: { timeout: number; report: (error: unknown) => void }): TaskStoreSession;
}

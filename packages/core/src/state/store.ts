/** Where breakers and rate limits with `shared: true` keep their state. `redisStateStore` makes one. */
export interface StateStore {
  readonly isStateStore: true;
}

/** What is behind a {@link StateStore}. It holds only options, so several applications can use one. */
export interface StoreFactory extends StateStore {
  createLink(reporter: StoreReporter): StoreLink;
}

/** Hears how a store is doing. Its texts go to the log, so they hold no key and no password. */
export interface StoreReporter {
  /** Said once for each outage. */
  lost(reason: string): void;
  regained(): void;
  ignored(what: string): void;
}

/** One application's way to the store. */
export interface StoreLink {
  /** While it is false nothing is sent, so nobody waits. */
  readonly available: boolean;
  /** The ms within which `take` settles. */
  readonly timeout: number;
  /** The part of a shared rate limit that this instance may admit without asking. */
  readonly localShare: number;
  /** Settles within a limit, and never rejects: the link keeps trying by itself. */
  start(): Promise<void>;
  /** Takes a token if its turn is within `maxWait` ms. Undefined if the store gave no answer; it never rejects. */
  take(quota: Quota, maxWait: number): Promise<Turn | undefined>;
  join(breaker: SharedBreaker): Membership;
  close(): void;
}

/** A token bucket. */
export interface Quota {
  readonly name: string;
  readonly key: string | undefined;
  readonly limit: number;
  readonly per: number;
}

export interface Turn {
  readonly taken: boolean;
  /** The ms until the turn. */
  readonly wait: number;
  /** The ms until the turn of whoever asks next. */
  readonly nextWait: number;
  /** The ms until the bucket is full, if nobody takes more. */
  readonly fullIn: number;
  /** Returns a token that was taken and not used. */
  giveBack(): void;
}

/** `until` is on this process's clock, `now()`. */
export type BreakerChange =
  | { readonly type: 'open'; readonly key: string | undefined; readonly until: number }
  | { readonly type: 'close'; readonly key: string | undefined }
  | { readonly type: 'hold' | 'reset' };

export interface SharedBreaker {
  readonly name: string;
  readonly settings: { readonly maxKeys: number };
  /** Takes over another instance's change, and does not publish it again. */
  adopt(change: BreakerChange): void;
}

export interface Membership {
  /** Tells the other instances: now, or when the store is back. */
  publish(change: BreakerChange): void;
  leave(): void;
}

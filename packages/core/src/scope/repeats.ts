// What a call that retries or hedges must know of the work inside its attempts before it starts another.

/** One attempt of such a call. It holds no scope, so work that outlives the attempt can keep it. */
export interface RepeatedAttempt {
  readonly repeats: Repeats;
  /** Another attempt of the call runs beside it, or has replaced it. */
  hasRival: boolean;
}

/** The state of one such call. It is made when something inside an attempt first needs it. */
export class Repeats {
  /** An attempt was aborted while its COMMIT was on its way. */
  hasUnknownCommit = false;
  private cleanUps = 0;
  private onIdle: (() => void) | undefined = undefined;
  /** By scope, until they are replaced. */
  private readonly attempts = new Map<object, RepeatedAttempt>();

  get isCleaningUp(): boolean {
    return this.cleanUps > 0;
  }

  of(scope: object): RepeatedAttempt {
    let attempt = this.attempts.get(scope);
    if (!attempt) this.attempts.set(scope, (attempt = { repeats: this, hasRival: false }));
    return attempt;
  }

  /** A new attempt begins in place of all earlier ones. */
  replaceAttempts(): void {
    for (const attempt of this.attempts.values()) attempt.hasRival = true;
    this.attempts.clear();
  }

  /** The call has ended. Work that outlives it must not keep its scopes alive. */
  forgetAttempts(): void {
    this.attempts.clear();
    this.onIdle = undefined;
  }

  cleanUpBegan(): void {
    this.cleanUps++;
  }

  cleanUpEnded(): void {
    const { onIdle } = this;
    if (--this.cleanUps > 0) return;
    this.onIdle = undefined;
    onIdle?.();
  }

  /** Calls `fn` once, when the last clean-up has ended. Only the next attempt waits, so there is one `fn` at most. */
  afterCleanUps(fn: () => void): void {
    this.onIdle = fn;
  }
}

import { cleanUpAround, now, type CleanUp, type Scope } from '../../core/src/index.js';

/**
 * Decides whether a clean-up may use one connection. It may not write into a transaction that was open at the abort.
 * Nor may it use a connection on which someone else has ended a transaction since, or that someone else has taken: the
 * method knows nothing of that, and the rest of its transaction would be committed statement by statement.
 */
export class CleanUpGate {
  private changedAt = now();
  private changedBy: CleanUp | undefined;
  private isOpen = false;
  private openedBy: CleanUp | undefined = undefined;

  /** `holder` has just taken the connection. */
  constructor(holder: Scope | undefined) {
    this.changedBy = cleanUpAround(holder);
  }

  admits(cleanUp: CleanUp, isInTransaction: boolean): boolean {
    if (isInTransaction) return this.openedBy === cleanUp;
    return this.changedBy === cleanUp || this.changedAt <= cleanUp.startedAt;
  }

  /** `runsAs` is the clean-up that the statement was admitted to, if any. */
  sent(runsAs: CleanUp | undefined, isInTransaction: boolean): void {
    this.isOpen = isInTransaction;
    if (!isInTransaction) this.openedBy = runsAs;
  }

  answered(scope: Scope | undefined, isInTransaction: boolean): void {
    if (this.isOpen && !isInTransaction) this.changed(scope);
  }

  /** Code in `scope` has ended a transaction, or may have. */
  changed(scope: Scope | undefined): void {
    this.changedAt = now();
    this.changedBy = cleanUpAround(scope);
  }
}

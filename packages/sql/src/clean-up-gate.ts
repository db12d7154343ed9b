import { cleanUpAround, now, Transaction, type CleanUp, type Scope } from '../../core/src/index.js';
import type { Turn } from './turn.js';

/**
 * Decides whether a clean-up may use one connection. It may not write into a transaction that was open at the abort.
 * Nor may it use a connection on which someone else has ended a transaction since, or that someone else has taken: the
 * method knows nothing of that, and the rest of its transaction would be committed statement by statement.
 */
export class CleanUpGate {
  private changedAt = now();
  private changedBy: CleanUp | undefined;
  private isOpen = false;
  private isShut = false;
  private openedBy: CleanUp | undefined = undefined;
  /** The open one, once a scope that may clean up has had a part in it. */
  private transaction: Transaction | undefined = undefined;

  /** `holder` has just taken the connection. */
  constructor(holder: Scope | undefined) {
    this.changedBy = cleanUpAround(holder);
  }

  admits(cleanUp: CleanUp, isInTransaction: boolean): boolean {
    if (this.isShut) return false;
    if (isInTransaction) return this.openedBy === cleanUp;
    return this.changedBy === cleanUp || this.changedAt <= cleanUp.startedAt;
  }

  sent({ scope, cleanUp }: Turn, isInTransaction: boolean): void {
    this.isOpen = isInTransaction;
    if (!isInTransaction) this.openedBy = cleanUp;
    else if (scope?.host.cleanUpTimeout) (this.transaction ??= new Transaction(undefined)).join(scope);
  }

  answered(scope: Scope | undefined, isInTransaction: boolean): void {
    if (!isInTransaction) this.endTransaction();
    if (this.isOpen && !isInTransaction) this.changed(scope);
    else if (isInTransaction && !this.isOpen && scope?.host.cleanUpTimeout)
      this.transaction = new Transaction(scope);
  }

  /**
   * Hears of a statement that an abort has failed. TypeORM answers a failed SAVEPOINT by rolling the whole transaction
   * back, so a method that catches the nested transaction's error would go on in no transaction at all.
   */
  failed({ control }: Turn): void {
    if (control?.verb === 'savepoint') this.isShut = true;
  }

  endTransaction(): void {
    if (this.transaction) this.transaction.isOpen = false;
    this.transaction = undefined;
  }

  /** Code in `scope` has ended a transaction, or may have. */
  changed(scope: Scope | undefined): void {
    this.changedAt = now();
    this.changedBy = cleanUpAround(scope);
  }
}

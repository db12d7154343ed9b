import type { Scope } from '../../core/src/index.js';
import type { Control } from './transaction-control.js';

interface Savepoint {
  readonly name: string;
  readonly stopWatching: (() => void) | undefined;
}

/**
 * Knows which scopes have a part in a connection's transaction.
 *
 * A caller who catches a timeout goes on at once, while the method that timed out cleans up in its own time. If both
 * are in one transaction, that clean-up can undo the caller's statements or come after its COMMIT. So a transaction
 * cannot go on once a scope has aborted with a savepoint open, or has rolled back what another began.
 */
export class TransactionWatch {
  /** Why a statement in it was cancelled, if one was. */
  cutBy: Error | undefined = undefined;
  /** A SET TRANSACTION waits for its BEGIN. In MySQL it would reach whoever has the connection next. */
  isAnnounced = false;
  private beginner: Scope | undefined = undefined;
  private readonly savepoints: Savepoint[] = [];

  constructor(private readonly onBroken: (scope: Scope) => void) {}

  /** The scope that began the transaction, if that has aborted and ended with it still open. */
  get leftBy(): Scope | undefined {
    const { beginner } = this;
    return beginner?.aborted && beginner.ended ? beginner : undefined;
  }

  /** Whether the transaction may be rolled back from a scope that has aborted. */
  mayBeEndedBy(scope: Scope): boolean {
    return this.beginner === scope || this.beginner?.aborted === true;
  }

  sent(control: Control | undefined, scope: Scope | undefined): void {
    if (control?.verb === 'begin') this.beginner ??= scope;
    if (control?.verb !== 'savepoint') return;
    this.savepoints.push({ name: control.name, stopWatching: scope?.onAbort(() => this.onBroken(scope)) });
  }

  answered(control: Control | undefined, isOpen: boolean): void {
    if (isOpen || control?.verb === 'set transaction') this.isAnnounced = !isOpen;
    if (!isOpen) return this.forget();
    if (control?.verb !== 'release' && control?.verb !== 'rollback to') return;
    const index = this.savepoints.findLastIndex(({ name }) => name === control.name);
    if (index >= 0) this.forgetSavepoints(index);
    if (control.verb === 'rollback to') this.cutBy = undefined;
  }

  forget(): void {
    this.beginner = this.cutBy = undefined;
    this.forgetSavepoints(0);
  }

  private forgetSavepoints(from: number): void {
    for (const { stopWatching } of this.savepoints.splice(from)) stopWatching?.();
  }
}

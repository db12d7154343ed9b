import { outwardsFrom, type Scope } from './scope.js';

// An ambient transaction, as of `@Transactional()`, ends when its owner hears of the timeout. The method inside knows
// nothing of that. Its further statements would go to the pool and be committed one by one, as half a transaction.

/** A database transaction, as the scopes that have a part in it know it. */
export class Transaction {
  isOpen = true;
  /** The scope that began it, and those around that. */
  private readonly owners: WeakSet<Scope>;

  constructor(beginner: Scope | undefined) {
    this.owners = new WeakSet(outwardsFrom(beginner));
    beginner?.noteTransaction(this);
  }

  /** Notes a statement that code in `scope` has sent in it. */
  join(scope: Scope): void {
    for (const outer of outwardsFrom(scope)) {
      if (this.owners.has(outer) || !outer.noteTransaction(this)) return;
    }
  }

  isOwnedBy(scope: Scope): boolean {
    return this.owners.has(scope);
  }
}

/** How a scope stands to its callers' open transactions: it has sent a statement in one, or it only runs beneath one. */
export type PartInTransaction = 'joined' | 'beneath' | 'none';

/** `above` is the answer for the scope's parent, if that is known. */
export function partInTransaction(scope: Scope, above: PartInTransaction | undefined): PartInTransaction {
  if (scope.openTransactions.some((transaction) => !transaction.isOwnedBy(scope))) return 'joined';
  if (above !== undefined && above !== 'none') return 'beneath';
  for (const outer of outwardsFrom(scope.parent)) {
    if (outer.openTransactions.length > 0) return 'beneath';
    if (above) break;
  }
  return 'none';
}

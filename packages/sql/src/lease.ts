import type { Readable } from 'node:stream';
import { currentScope, detach, type Scope } from '../../core/src/index.js';
import { CleanUpGate } from './clean-up-gate.js';
import { KnexStreams } from './knex-streams.js';
import { asError, type Session, type SessionListener, type Statement } from './session.js';
import { SettingsWatch } from './settings-watch.js';
import { stopStatement, warnOfUnansweredCommit } from './stop-statement.js';
import { mayLeaveState } from './transaction-control.js';
import { TransactionWatch } from './transaction-watch.js';
import { Turn } from './turn.js';

type State =
  /** No scope has had a part in it, so all goes straight to the driver. */
  | 'direct'
  /** Statements take turns. */
  | 'managed'
  /** A cancel request is under way, and nothing may be sent. */
  | 'cancelling'
  | 'returned'
  | 'closed';

/** What becomes of the connection. Each can only give way to a later one. */
type Fate =
  /** Nothing has run on it. */
  | { readonly is: 'untouched' }
  | { readonly is: 'reused' }
  /** A holder's work was cut short, so it may have locks or settings left over. */
  | { readonly is: 'closed on release' }
  /** As soon as nothing runs on it. From now on statements fail with the error. */
  | { readonly is: 'closed'; readonly error: object };

const rolledBack = (cause: Error): Error =>
  new Error('The transaction was rolled back, because one of its statements was cancelled', { cause });

/**
 * One checkout of a connection, until the pool has it back.
 *
 * A cancel request names a connection, not a statement. So a scope's statement is alone on the wire, and nothing
 * follows it while a request is under way.
 */
export class Lease implements SessionListener {
  /** Hears that the holder has let go, or that the connection is gone. */
  onOver: (() => void) | undefined = undefined;
  /** Since a scope has had a part in it. */
  statementsSent = 0;
  private state: State = 'direct';
  private fate: Fate = { is: 'untouched' };
  private holder: 'holds' | 'has let go' = 'holds';
  /** Stands in for the driver's own queue. */
  private readonly waiting = new Set<Turn>();
  private running: Turn | undefined = undefined;
  private readonly transaction = new TransactionWatch((scope) => this.breakTransaction(scope));
  private readonly settings: SettingsWatch;
  /** The scope that the connection was released in. It may be the caller of the method that took it. */
  private releasedIn: Scope | undefined = undefined;
  private knexStreams: KnexStreams | undefined = undefined;
  /** The last abort that failed a statement. Pools take an error that is handed back for a broken connection. */
  private abortError: Error | undefined = undefined;
  private readonly gate: CleanUpGate;
  /** Set once its holder's scope has aborted and ended: reports that it is being closed, and gives the error for that. */
  private abandonment: (() => object) | undefined = undefined;
  private idleTimer: NodeJS.Timeout | undefined = undefined;

  constructor(
    readonly session: Session,
    private readonly grace: number,
    private readonly takenIn: Scope | undefined,
  ) {
    this.settings = new SettingsWatch(session.server);
    this.gate = new CleanUpGate(takenIn);
    if (takenIn) this.takeCharge();
  }

  /** Whether an abort has failed one of its statements. */
  get wasCut(): boolean {
    return this.abortError !== undefined;
  }

  private get isInTransaction(): boolean {
    return this.session.transaction !== 'none';
  }

  private get isCommitting(): boolean {
    return this.running?.isSentCommit === true && !this.session.isIdle;
  }

  get isReleased(): boolean {
    return this.holder === 'has let go';
  }

  /** Whether the pool has its connection back, or that is closed. */
  get isOver(): boolean {
    return this.state === 'returned' || this.state === 'closed';
  }

  /** Whether its holder is known to release twice, so that a second release is no mistake to report. */
  get expectsSecondRelease(): boolean {
    return this.knexStreams !== undefined;
  }

  /** Whether a statement of this scope is for `submit`, and not for the driver itself. */
  wants(scope: Scope | undefined): boolean {
    if (this.state === 'direct') return scope !== undefined && !this.session.isDead;
    return this.state !== 'returned';
  }

  /** Hears of a statement that goes straight to the driver. It may end a transaction that a scope was to write in. */
  bypass(text: string | undefined): void {
    this.settings.sent(text, undefined);
    if (this.isInTransaction) this.gate.changed(undefined);
  }

  /** Hears of a stream of rows on a connection that Knex has, before Knex pipes it. */
  watchKnexStream(source: Readable): void {
    (this.knexStreams ??= new KnexStreams()).watch(source);
    // Also outside a scope, the hand-back must wait for the end of the query, which can bring the second release.
    if (!this.session.isDead) this.takeCharge();
  }

  submit(statement: Statement, caller: Scope | undefined): void {
    const turn = new Turn(statement, caller);
    if (this.fate.is === 'closed') return turn.turnAway(this.fate.error);
    if (this.state === 'direct') this.fate = { is: 'reused' };
    this.takeCharge();
    clearTimeout(this.idleTimer);
    this.checkCleanUp(turn);
    this.waiting.add(turn);
    if (!turn.isSpared) turn.onAbort((scope) => this.abort(turn, scope));
    this.onQuiet();
    const { patience } = statement;
    if (patience && this.waiting.has(turn)) turn.limit(patience.ms, () => this.drop(turn, patience.error()));
  }

  /** `error` is the holder's word that the connection is not to be used again. */
  release(error?: unknown): void {
    if (this.isReleased) return;
    this.holder = 'has let go';
    this.onOver?.();
    if (this.state === 'direct') return this.handBack(error ? asError(error) : undefined);
    this.releasedIn = currentScope();
    // A listener on the scope's signal gets here before the statement has heard of the abort.
    const { running } = this;
    if (error && running?.scope?.aborted && !running.isSpared) this.abort(running, running.scope);
    if (error && error !== this.abortError) {
      const cause = error instanceof Error ? error : new Error('The connection was closed');
      // With no abort, the holder has given up on the COMMIT by itself, and no grace would end the wait.
      if (this.isCommitting && !running?.scope?.aborted) return this.close(cause);
      this.condemn(cause);
    }
    this.onQuiet();
  }

  /** Takes the connection from its holder, after stopping what it runs. */
  reclaim(scope: Scope, error: object): void {
    if (this.isOver) return;
    const { running } = this;
    this.condemn(error);
    if (running && this.isCommitting) return this.hurry(running, error);
    running?.statement.fail(error);
    this.cancel(scope, error);
    this.onQuiet();
  }

  /** Closes the connection once it is idle, unless it is released first. A ROLLBACK or a COMMIT may still be under way. */
  abandon(report: () => object): void {
    this.abandonment = report;
    this.onQuiet();
  }

  readonly onLost = (error: Error): void => this.close(error);

  /** Starts the next statement, or hands a released connection back, if the wire is quiet. */
  readonly onQuiet = (): void => {
    // A limit may have passed during a COMMIT with no timer run yet. The retry must still know.
    if (this.running?.isSentCommit) this.running.scope?.isAbortedNow();
    if (this.state === 'managed' && this.fate.is === 'closed' && !this.isCommitting)
      this.close(this.fate.error);
    while (this.state === 'managed' && this.session.isIdle) {
      this.endTurn();
      const [turn] = this.waiting;
      if (turn) this.take(turn);
      else return this.isReleased ? this.handBack(undefined) : this.closeIfAbandoned();
    }
    // The driver has given up on the statement by a limit of its own, and nobody is left to wait for the server.
    const { running } = this;
    if (
      this.state === 'managed' &&
      this.isReleased &&
      this.waiting.size === 0 &&
      running?.statement.isSettled
    ) {
      running.limit(this.grace, () => this.close(new Error('The server did not answer'))).unref();
    }
  };

  private takeCharge(): void {
    if (this.state !== 'direct') return;
    this.state = 'managed';
    this.session.listen(this);
  }

  private closeIfAbandoned(): void {
    const { abandonment } = this;
    if (!abandonment) return;
    clearTimeout(this.idleTimer);
    // If the abort has not touched it, work that the method left running may yet finish and release it.
    const delay = this.wasCut || this.isInTransaction ? 0 : this.grace;
    this.idleTimer = setTimeout(() => this.close(abandonment()), delay).unref();
  }

  private checkCleanUp(turn: Turn): void {
    const { cleanUp } = turn;
    if (cleanUp && !this.gate.admits(cleanUp, this.isInTransaction)) turn.keepOut(cleanUp);
  }

  private take(turn: Turn): void {
    // Again, since the statements ahead of it may have begun a transaction, or ended one.
    this.checkCleanUp(turn);
    const { scope, statement, control } = turn;
    const { transaction, session } = this;
    if (scope?.aborted && control?.verb === 'begin' && this.isInTransaction) turn.stopSparing();
    // A scope tells its statements of an abort one by one, and this one may not have heard yet.
    if (scope?.aborted && !turn.isSpared) return this.abort(turn, scope);
    if (scope?.aborted && this.isInTransaction && !transaction.mayBeEndedBy(scope)) {
      return this.breakTransaction(scope);
    }
    // Work that outlives a method is in no scope, and would go on to commit.
    const { leftBy } = transaction;
    if (leftBy && !scope && control?.verb !== 'rollback') return this.breakTransaction(leftBy);
    const cutBy = session.transaction === 'failed' ? transaction.cutBy : undefined;
    // It would fail, which TypeORM answers by rolling back the level above. Its caller would then write outside that.
    if (cutBy && control?.verb === 'savepoint') return this.close(rolledBack(cutBy));
    this.waiting.delete(turn);
    turn.stopWaiting();
    this.running = turn;
    if (this.fate.is === 'untouched') this.fate = { is: 'reused' };
    // The server answers such a COMMIT by rolling back, and with no error.
    if (cutBy && control?.verb === 'commit') statement.fail(rolledBack(cutBy));
    else if (turn.isSpared || control?.verb === 'commit') turn.spare((reason) => this.hurry(turn, reason));
    transaction.sent(control, scope);
    this.settings.sent(statement.text, scope);
    this.gate.sent(turn, this.isInTransaction);
    this.statementsSent++;
    turn.send();
  }

  /** Gives a statement that is not to be cancelled the grace to finish in. */
  private hurry(turn: Turn, error: object): void {
    turn.limit(this.grace, () => {
      if (turn.isSentCommit && turn.scope) warnOfUnansweredCommit(this.session, this.grace, turn.scope);
      turn.failForAbort(error);
      this.close(error);
    });
  }

  private endTurn(): void {
    const { running } = this;
    this.running = undefined;
    if (!running) return;
    running.end();
    this.transaction.answered(running.control, this.isInTransaction);
    this.gate.answered(running.scope, this.isInTransaction);
  }

  private abort(turn: Turn, scope: Scope): void {
    const error = (this.abortError = asError(scope.reason));
    const { isInTransaction } = this;
    // A running statement may yet succeed, unknown to its caller. One that is refused may be the one that was to
    // unlock or reset something.
    const leavesTraces =
      turn === this.running
        ? isInTransaction || mayLeaveState(turn.statement.text)
        : this.fate.is === 'reused';
    if (leavesTraces && this.fate.is === 'reused') this.fate = { is: 'closed on release' };
    this.gate.failed(turn);
    turn.failForAbort(error);
    if (turn !== this.running) return this.leaveQueue(turn);
    if (isInTransaction) this.transaction.cutBy = error;
    this.cancel(scope, error);
  }

  private drop(turn: Turn, error: object): void {
    this.leaveQueue(turn);
    turn.statement.fail(error);
  }

  private leaveQueue(turn: Turn): void {
    this.waiting.delete(turn);
    turn.end();
  }

  private breakTransaction(scope: Scope): void {
    // The COMMIT ends the transaction, savepoints and all.
    if (this.isCommitting) return;
    const cause = asError(scope.reason);
    const { running } = this;
    if (running?.scope?.aborted) running.failForAbort(cause);
    this.reclaim(
      scope,
      new Error(
        `The transaction was rolled back, because ${scope.operation} was aborted in the middle of it`,
        { cause },
      ),
    );
  }

  private condemn(error: object): void {
    if (this.fate.is !== 'closed') this.fate = { is: 'closed', error };
  }

  private cancel(scope: Scope, error: object): void {
    if (this.state !== 'managed' || this.session.isIdle) return;
    this.state = 'cancelling';
    void detach(() => stopStatement(this.session, this.grace, scope)).then((isConfirmed) => {
      if (this.state !== 'cancelling') return;
      this.state = 'managed';
      if (!isConfirmed) this.condemn(error);
      this.onQuiet();
    });
  }

  /** Closes the connection, which rolls its transaction back, and frees its place in the pool. */
  private close(error: object): void {
    if (this.isOver) return;
    this.condemn(error);
    for (const turn of this.waiting) {
      this.leaveQueue(turn);
      turn.turnAway(turn.scope?.aborted ? asError(turn.scope.reason) : error);
    }
    this.finish('closed', () => this.session.discard(error, true));
  }

  private handBack(error: object | undefined): void {
    const { session, knexStreams } = this;
    this.endTurn();
    const isUnfit = error !== undefined || this.isUnfit();
    if (!isUnfit && this.state === 'managed' && knexStreams && !knexStreams.isOver) {
      return knexStreams.wait((mayReleaseAgain) => {
        if (mayReleaseAgain && this.fate.is !== 'closed') this.fate = { is: 'closed on release' };
        this.onQuiet();
      });
    }
    this.finish('returned', () => (isUnfit ? session.discard(error, false) : session.giveBack()));
  }

  /** Whether the connection may have something on it that must not reach its next holder. */
  private isUnfit(): boolean {
    if (this.state === 'direct') return false;
    if (this.transaction.isAnnounced || this.fate.is === 'closed on release') return true;
    const isHolderAborted =
      this.wasCut || this.takenIn?.aborted === true || this.releasedIn?.aborted === true;
    // Where each read begins a transaction, closing them all would leave the pool with no connection to reuse.
    if (this.isInTransaction && (isHolderAborted || !this.session.hasOnlyRead)) return true;
    return this.settings.isLeftByAbort(isHolderAborted);
  }

  private finish(state: 'returned' | 'closed', tellPool: () => void): void {
    this.state = state;
    clearTimeout(this.idleTimer);
    this.endTurn();
    this.transaction.forget();
    this.gate.endTransaction();
    this.onOver?.();
    // The pool may open a socket for the next waiter, which would carry this scope for life.
    detach(tellPool);
  }
}

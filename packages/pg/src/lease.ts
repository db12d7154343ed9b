import { setTimeout as delay } from 'node:timers/promises';
import { currentScope, detach, labelOf, type Scope } from '../../core/src/index.js';
import { requestCancel } from './cancel-request.js';
import {
  answerCursorsAfterEnd,
  asError,
  isDead,
  isIdle,
  type DriverClient,
  type DriverPool,
  type Release,
} from './driver.js';
import { createStatement, isSpared, type Statement } from './statement.js';

/** Milliseconds before a cancel request is repeated. The pause doubles each time. */
const FIRST_PAUSE = 25;

interface Turn {
  readonly statement: Statement;
  readonly scope: Scope | undefined;
  readonly spared: boolean;
  stopWatching?: (() => void) | undefined;
}

/**
 * One checkout of a client, until the pool has it back.
 *
 * A cancel request names a connection, not a query. So a scope's query is alone on the wire, and nothing
 * follows it while a request is under way. Until a scope has a part in the lease, all goes straight to pg.
 */
export class Lease {
  /** Hears that the holder has let go, or that the connection is gone. */
  onOver: (() => void) | undefined = undefined;
  /** Stands in for the queue that pg keeps on a client. */
  private readonly waiting = new Set<Turn>();
  private running: Turn | undefined = undefined;
  private scoped = false;
  private cancelling = false;
  /** An abort has cut the holder's work short, so the session may have locks or settings left over. */
  private spoiled = false;
  private released = false;
  private returned = false;
  private closedBy: object | undefined = undefined;
  private status: string;
  private watchdog: NodeJS.Timeout | undefined = undefined;
  private readonly query: DriverClient['query'];
  private readonly send: DriverClient['query'];
  private readonly giveBack: Release;

  constructor(
    private readonly pool: DriverPool,
    private readonly client: DriverClient,
    private readonly grace: number,
    scope: Scope | undefined,
  ) {
    this.status = client.getTransactionStatus?.() ?? 'I';
    this.query = client.query;
    this.send = client.query.bind(client);
    this.giveBack = client.release;
    client.query = (...args): unknown => this.submit(args);
    client.release = (error): void => this.release(error);
    client.connection.prependListener('readyForQuery', this.noteStatus);
    if (scope) this.takeCharge();
  }

  /** Closes the connection, which rolls its transaction back, and frees its place in the pool. */
  close(error: object): void {
    if (this.returned) return;
    this.closedBy = error;
    for (const turn of this.waiting) {
      turn.stopWatching?.();
      turn.statement.fail(error);
    }
    this.waiting.clear();
    if (this.running) answerCursorsAfterEnd(this.client);
    // The pool ends the client first, so the closing socket raises no 'error' event.
    this.handBack(error);
    this.client.connection.stream.destroy();
  }

  /** Takes the connection from its holder, after stopping what it runs. */
  reclaim(scope: Scope, error: object): void {
    if (this.returned) return;
    this.running?.statement.fail(error);
    this.closedBy = error;
    if (!this.cancelling && !isIdle(this.client)) void this.cancel(scope, error);
    this.advance();
  }

  private readonly noteStatus = ({ status }: { status: string }): void => {
    this.status = status;
  };

  private readonly onError = (error: Error): void => this.close(error);

  private readonly onEnd = (): void => this.close(new Error('Client was closed and is not queryable'));

  private takeCharge(): void {
    if (this.scoped) return;
    this.scoped = true;
    this.client.on('drain', this.advance).on('error', this.onError).on('end', this.onEnd);
  }

  private submit(args: unknown[]): unknown {
    const scope = currentScope();
    const isFree = this.waiting.size === 0 && !this.running && !this.cancelling && !this.closedBy;
    // A client that died before any scope used it will never drain, and pg has the error for that.
    const isStale = !this.closedBy && (this.returned || (!this.scoped && isDead(this.client)));
    if (args[0] === undefined || args[0] === null || isStale || (!scope && isFree)) return this.send(...args);

    const statement = createStatement(this.client, this.send, args);
    const turn: Turn = { statement, scope, spared: isSpared(args[0]) };
    if (this.closedBy) statement.fail(this.closedBy);
    else {
      this.takeCharge();
      // A deadline may have passed with no timer run yet.
      scope?.isAbortedNow();
      this.waiting.add(turn);
      if (!turn.spared) turn.stopWatching = scope?.onAbort(() => this.abort(turn, scope));
      this.advance();
    }
    return statement.result;
  }

  private abort(turn: Turn, scope: Scope): void {
    const error = asError(scope.reason);
    this.spoiled = true;
    turn.statement.fail(error);
    this.waiting.delete(turn);
    if (turn === this.running && !this.cancelling && !isIdle(this.client)) void this.cancel(scope, error);
  }

  private async cancel(scope: Scope, error: object): Promise<void> {
    this.cancelling = true;
    const limit = new AbortController();
    const timer = setTimeout(() => limit.abort(), this.grace);
    try {
      // The server drops a request that overtakes its query, so it is repeated until the query has ended.
      for (let pause = FIRST_PAUSE; !isIdle(this.client); pause *= 2) {
        limit.signal.throwIfAborted();
        await requestCancel(this.client, this.pool.options.stream, limit.signal);
        if (this.returned) break;
        await this.untilIdle(pause, limit.signal);
      }
    } catch (cause) {
      const { operation, host } = scope;
      const why = limit.signal.aborted ? `within ${this.grace} ms` : `(${labelOf(cause)})`;
      host.log.warn(
        `${operation} pg cancel`,
        () => `${operation}: PostgreSQL did not confirm the end of a query ${why}; its connection was closed`,
      );
      // The request may yet arrive, and must find no other query.
      this.close(error);
    } finally {
      clearTimeout(timer);
    }
    this.cancelling = false;
    this.advance();
  }

  private async untilIdle(longest: number, signal: AbortSignal): Promise<void> {
    const end = performance.now() + longest;
    while (!isIdle(this.client) && performance.now() < end) await delay(5, undefined, { signal });
  }

  /** Starts the next query, or returns a released client, if the wire is quiet. */
  private readonly advance = (): void => {
    if (this.cancelling) return;
    if (this.closedBy) this.close(this.closedBy);
    while (!this.returned && isIdle(this.client)) {
      this.endTurn();
      const [turn] = this.waiting;
      if (!turn) {
        if (this.released) this.handBack(this.spoiled || this.status !== 'I');
        return;
      }
      // A scope tells its queries of an abort one by one, and this one may not have heard yet.
      if (turn.scope?.aborted && !turn.spared) this.abort(turn, turn.scope);
      else this.start(turn);
    }
  };

  private start(turn: Turn): void {
    const { scope, statement } = turn;
    this.waiting.delete(turn);
    this.running = turn;
    if (turn.spared) {
      turn.stopWatching = scope?.onAbort((reason) => {
        this.watchdog = setTimeout(() => {
          statement.fail(asError(reason));
          this.close(asError(reason));
        }, this.grace);
      });
    }
    statement.start();
  }

  private endTurn(): void {
    clearTimeout(this.watchdog);
    this.running?.stopWatching?.();
    this.running = undefined;
  }

  private release(error: unknown): void {
    if (this.released)
      throw new Error('Release called on client which has already been released to the pool.');
    this.released = true;
    this.onOver?.();
    if (!this.scoped) return this.handBack(error);
    if (error) {
      // A listener on the scope's signal gets here before the query has heard of the abort.
      const { running } = this;
      if (running?.scope?.aborted && !running.spared) this.abort(running, running.scope);
      this.closedBy ??= error instanceof Error ? error : new Error('Client was closed and is not queryable');
    }
    this.advance();
  }

  private handBack(error: unknown): void {
    if (this.returned) return;
    const { client } = this;
    this.returned = true;
    this.endTurn();
    this.onOver?.();
    client.connection.off('readyForQuery', this.noteStatus);
    client.off('drain', this.advance).off('error', this.onError).off('end', this.onEnd);
    if (!this.closedBy) client.query = this.query;
    // The pool may open a socket for the next waiter, which would carry this scope for life.
    detach(() => this.giveBack(error));
  }
}

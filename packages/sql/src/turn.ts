import { AsyncResource } from 'node:async_hooks';
import {
  afterThisTick,
  cleanUpAround,
  noteUnknownCommit,
  scopeForQuery,
  type CleanUp,
  type Scope,
} from '../../core/src/index.js';
import { asError, type Statement } from './session.js';
import { controlOf, type Control } from './transaction-control.js';

/**
 * What an abort lets through. ROLLBACK is how callers clean up. The others change no data, and Drizzle never releases
 * a connection on which one of them has failed.
 */
const SPARED: readonly unknown[] = ['rollback', 'begin', 'set transaction'] satisfies Control['verb'][];

const describe = (): string => 'a database query';

/** One statement, from its submission to a lease until the server has answered it. */
export class Turn {
  readonly control: Control | undefined;
  /** Its caller's async context. */
  private readonly context = new AsyncResource('TimeboxStatement');
  /** An abort does not fail it. That holds for a COMMIT too, from when it is sent. */
  isSpared: boolean;
  /** The clean-up that it runs as. */
  cleanUp: CleanUp | undefined = undefined;
  private stopWatching: (() => void) | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private isRefused = false;

  constructor(
    readonly statement: Statement,
    /** Its caller's, or after an abort that of its caller's clean-up. */
    public scope: Scope | undefined,
  ) {
    this.control = controlOf(statement.text);
    this.isSpared = SPARED.includes(this.control?.verb);
    if (!scope) return;
    this.scope = scopeForQuery(scope, this.isSpared);
    if (this.scope.aborted) this.isRefused = !this.isSpared;
    else this.cleanUp = cleanUpAround(this.scope);
  }

  get isSentCommit(): boolean {
    return this.isSpared && this.control?.verb === 'commit';
  }

  /** Calls `fn` when its scope aborts, or now if it has. That replaces any earlier `fn`. */
  onAbort(fn: (scope: Scope) => void): void {
    const { scope } = this;
    this.stopWatching?.();
    this.stopWatching = scope?.onAbort(() => fn(scope), describe);
  }

  /** Calls `fn` in `ms`, unless it is sent or over by then, or has a limit already. */
  limit(ms: number, fn: () => void): NodeJS.Timeout {
    return (this.timer ??= setTimeout(fn, ms));
  }

  /** It leaves the queue for the wire. */
  stopWaiting(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  /** Lets it get the server's answer, whatever its scope does. */
  spare(onAbort: (reason: Error) => void): void {
    this.isSpared = true;
    this.onAbort((scope) => {
      if (this.isSentCommit) noteUnknownCommit(scope);
      onAbort(asError(scope.reason));
    });
  }

  send(): void {
    // A spared statement that fails starts the method's error handling, as the abort would have.
    const onError = this.isSpared ? (): void => this.scope?.cleanUp?.tell() : undefined;
    this.context.runInAsyncScope(() => this.statement.start(onError));
  }

  /** Closing a connection has rolled its transaction back, or is about to. */
  turnAway(error: object): void {
    if (this.control?.verb === 'rollback') this.statement.skip();
    else this.statement.fail(error);
  }

  end(): void {
    clearTimeout(this.timer);
    this.stopWatching?.();
  }

  /** The connection is not its clean-up's to use, so it is a statement of the aborted scope after all. */
  keepOut(cleanUp: CleanUp): void {
    this.scope = cleanUp.abortedScope;
    this.cleanUp = undefined;
    this.refuse(cleanUp, 'open transaction');
  }

  /** For a BEGIN inside a transaction, which MySQL would take for a COMMIT of that. */
  stopSparing(): void {
    this.isSpared = false;
    const cleanUp = this.scope?.cleanUp;
    if (cleanUp) this.refuse(cleanUp, cleanUp.isUntold ? undefined : 'open transaction');
  }

  /** Fails it because its scope has aborted, which tells its method so. */
  failForAbort(error: object): void {
    if (!this.isRefused && !this.statement.isSettled) this.scope?.cleanUp?.tell();
    this.statement.fail(error);
  }

  private refuse(cleanUp: CleanUp, why?: 'open transaction'): void {
    this.isRefused = !this.isSpared;
    if (this.isRefused) cleanUp.refuse(afterThisTick, why);
  }
}

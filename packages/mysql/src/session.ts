import { callersScope, type Scope } from '../../core/src/index.js';
import {
  controlOf,
  isUsedByKnex,
  Lease,
  type Home,
  type Server,
  type Session,
  type SessionListener,
} from '../../sql/src/index.js';
import type { Command, DriverConnection } from './driver.js';
import { killQuery } from './kill-query.js';
import { watchKnexStream } from './knex-stream.js';
import { watchServerStatus } from './server-status.js';
import { carriesSql, CommandStatement, textOf } from './statement.js';
import { spareUnheardAborts } from './unheard-errors.js';

export const MYSQL: Server = { name: 'MySQL', key: 'mysql', hasLocalSettings: false };

type Patched = Pick<DriverConnection, 'addCommand' | 'execute' | 'release' | 'destroy'>;

/** A connection of mysql2 while it is checked out. It puts the lease between the connection's holder and its queue. */
export class MysqlSession implements Session {
  readonly server = MYSQL;
  readonly lease: Lease;
  transaction: Session['transaction'] = 'none';
  hasOnlyRead = false;
  private listener: SessionListener | undefined = undefined;
  private readonly original: Patched;
  private readonly patched: Patched;
  /** The commands of the `execute` that is being called. */
  private batch: Command[] | undefined = undefined;
  /** The next command is this session's own. */
  private isOwn = false;
  private watched: Command | undefined = undefined;

  /** @param home - An ORM's own pool. A connection of mysql2's pool has none: it knows its way back. */
  constructor(
    private readonly connection: DriverConnection,
    private readonly home: Home | undefined,
    grace: number,
    scope: Scope | undefined,
  ) {
    const { addCommand, execute, release, destroy } = connection;
    this.original = { addCommand, execute, release, destroy };
    this.lease = new Lease(this, grace, scope);
    this.patched = {
      addCommand: (command): Command => {
        spareUnheardAborts(command);
        if (!command.onResult && isUsedByKnex(connection)) watchKnexStream(command, connection, this.lease);
        if (this.batch) this.batch.push(command);
        else this.submit([command]);
        return command;
      },
      execute: (...args): unknown => {
        const batch: Command[] = (this.batch = []);
        try {
          return execute.apply(connection, args);
        } finally {
          this.batch = undefined;
          if (batch.length > 0) this.submit(batch);
        }
      },
      release: home ? release : (): void => this.lease.release(),
      destroy: (): void =>
        this.lease.release(new Error("Can't add new command when connection is in closed state")),
    };
    Object.assign(connection, this.patched);
  }

  get isIdle(): boolean {
    return !this.connection._command;
  }

  get isDead(): boolean {
    return this.connection._closing === true || this.connection.stream.destroyed;
  }

  listen(listener: SessionListener): void {
    this.listener = listener;
    this.connection.on('error', listener.onLost).stream.on('close', this.onClose);
    this.lookSoon();
  }

  requestCancel(signal: AbortSignal): Promise<void> {
    // A slow reader may have paused the connection, which would then never hear the end of its query.
    if (this.connection._paused) this.connection.resume();
    return killQuery(this.connection, signal);
  }

  /**
   * A kill that found the connection idle may be kept for its next statement, which must be none of the holder's. An
   * answer that is no error also says whether the killed statement has left a transaction open.
   */
  async clearCancel(): Promise<void> {
    if (!(await this.runEmptyStatement())) await this.runEmptyStatement();
  }

  giveBack(): void {
    this.restore();
    if (this.home) this.home.giveBack();
    else this.connection.release();
  }

  discard(error: object | undefined, now: boolean): void {
    const { connection } = this;
    const { _command: running } = connection;
    this.restore();
    connection.on('error', () => undefined).destroy();
    this.home?.discard(error);
    if (!now) return;
    connection.stream.destroy();
    // mysql2 tells a running command nothing of a close, and answers later ones in its own words.
    const closed = new Error('The connection was closed');
    if (running?.onResult) running.onResult(closed);
    else if (running?.listenerCount('error')) running.emit('error', closed);
    connection.addCommand = this.patched.addCommand;
  }

  private readonly onClose = (): void => this.listener?.onLost(new Error('The connection was closed'));

  /** Resolves to whether it succeeded. */
  private runEmptyStatement(): Promise<boolean> {
    return new Promise((resolve) => {
      this.isOwn = true;
      this.connection.query('DO 0', (error) => resolve(!error));
    });
  }

  private submit(commands: Command[]): void {
    const scope = carriesSql(commands[0]) ? callersScope() : undefined;
    const { isOwn } = this;
    const isDirect = isOwn || !this.lease.wants(scope);
    this.isOwn = false;
    if (!isDirect) return this.lease.submit(new CommandStatement(commands, this.send), scope);
    if (!isOwn) this.lease.bypass(textOf(commands));
    // No kill can hit this one. For a statement of the lease, only the server's answer ends a transaction.
    const verb = controlOf(commands[0].sql)?.verb;
    if (verb === 'commit' || verb === 'rollback') this.transaction = 'none';
    for (const command of commands) this.send(command);
  }

  private readonly send = (command: Command): void => {
    if (controlOf(command.sql)?.verb === 'begin') this.noteStatus(true, false);
    watchServerStatus(command, this.noteStatus);
    this.original.addCommand.call(this.connection, command);
    this.watch();
  };

  /** Waits for the end of whatever runs, which may be the handshake, or a query of the pool's own listeners. */
  private watch(): void {
    const { _command: running } = this.connection;
    if (!running || running === this.watched) return;
    this.watched = running;
    running.once('end', this.lookSoon);
  }

  /** The connection is free only once a command's 'end' has been handled. */
  private readonly lookSoon = (): void =>
    process.nextTick(() => {
      if (!this.listener) return;
      this.watch();
      this.listener.onQuiet();
    });

  private readonly noteStatus = (isInTransaction: boolean, hasRows: boolean): void => {
    this.hasOnlyRead = hasRows && (this.hasOnlyRead || this.transaction === 'none');
    this.transaction = isInTransaction ? 'open' : 'none';
  };

  private restore(): void {
    const { connection, listener, original, patched } = this;
    if (listener) connection.off('error', listener.onLost).stream.off('close', this.onClose);
    this.listener = undefined;
    // A connection that has closed has put its own `addCommand` in place of ours.
    const { addCommand } = connection;
    Object.assign(connection, original, addCommand !== patched.addCommand && { addCommand });
  }
}

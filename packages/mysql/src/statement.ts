import { bindContext, type Statement } from '../../sql/src/index.js';
import type { Command } from './driver.js';

const ignore = (): void => undefined;

/** Whether the command carries SQL, and so belongs to a scope. A ping, say, only keeps its place in line. */
export function carriesSql(command: Command): boolean {
  return command.sql !== undefined || command.query !== undefined || command._executeOptions !== undefined;
}

/** The SQL of a query, or of the prepare and the execute that `execute` makes. */
export function textOf(commands: readonly Command[]): string | undefined {
  return commands.length > 1 ? commands[0].query : commands[0].sql;
}

/** A command, or the two that `execute` makes: a prepare, and the execute that its caller hears from. */
export class CommandStatement implements Statement {
  readonly text: string | undefined;
  isSettled = false;
  private isStarted = false;
  private onError: (() => void) | undefined = undefined;
  private readonly command: Command;
  private readonly prepare: Command | undefined;
  private readonly emit: Command['emit'];
  private readonly callback: Command['onResult'];

  constructor(
    private readonly commands: readonly Command[],
    private readonly send: (command: Command) => void,
  ) {
    const command = (this.command = commands[commands.length - 1]);
    this.prepare = commands.length > 1 ? commands[0] : undefined;
    this.text = textOf(commands);
    // mysql2 calls back in the context of whoever opened the socket, where the next query would miss its scope.
    this.emit = bindContext(command.emit.bind(command));
    this.callback = command.onResult && bindContext(command.onResult);
    command.emit = (event: string | symbol, ...args: unknown[]): boolean => {
      if (this.isSettled && event !== 'end') return false;
      if (!this.callback && (event === 'error' || event === 'end')) this.isSettled = true;
      return this.emit(event, ...args);
    };
    if (this.callback) {
      command.onResult = (error, result, ...rest): void => {
        if (this.isSettled) return;
        this.isSettled = true;
        if (error) this.onError?.();
        this.callback?.(error, result, ...rest);
      };
    }
    if (this.prepare) this.hearOf(this.prepare);
  }

  start(onError?: () => void): void {
    this.onError = onError;
    this.isStarted = true;
    for (const command of this.commands) this.send(command);
  }

  fail(error: unknown): void {
    this.answer(() => {
      // It is the goodbye of `end()`, and the connection is being closed. An error would fail `pool.end()`.
      if (this.command.constructor.name === 'Quit') return this.callback?.(undefined);
      if (this.callback) return this.callback(error as Error);
      // It may be another scope's abort, which code that expects no error must not end the process for.
      this.command.on('error', ignore);
      this.emit('error', error);
    });
  }

  skip(): void {
    this.answer(() => this.callback?.(null, { affectedRows: 0, serverStatus: 0 }));
  }

  private answer(tell: () => void): void {
    if (this.isSettled) return;
    this.isSettled = true;
    const { isStarted } = this;
    process.nextTick(() => {
      tell();
      // The pool's own `query` releases its connection on this.
      if (!isStarted) this.emit('end');
    });
  }

  /** A prepare that fails tells the execute's caller by itself, and keeps the execute from being sent. */
  private hearOf(prepare: Command): void {
    const onPrepared = bindContext(prepare.onResult ?? ignore);
    prepare.onResult = (error, prepared): void => {
      if (this.isSettled) this.command.start = (): null => null;
      else onPrepared(error, prepared);
      if (error) this.isSettled = true;
    };
  }
}

// What this package relies on in mysql2 3 beyond its published types.
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';

export type Callback<T> = (error: Error | null | undefined, result?: T, ...rest: unknown[]) => void;

/** One exchange with the server: a query, a prepare, an execute, a ping. */
export interface Command extends EventEmitter {
  /** Of a query. */
  readonly sql?: string;
  /** Of a prepare. */
  readonly query?: string;
  readonly _executeOptions?: object;
  /** Without it, the command reports by events. */
  onResult?: Callback<unknown> | undefined;
  start: () => unknown;
  /** Of a query. */
  stream?: (options: unknown) => EventEmitter;
}

export interface DriverConnection extends EventEmitter {
  readonly config: { host?: string; port?: number; socketPath?: string; stream?: unknown };
  readonly threadId: number;
  readonly stream: Socket;
  readonly _command: Command | null | undefined;
  readonly _closing?: boolean;
  addCommand: (command: Command) => Command;
  execute: (...args: unknown[]) => unknown;
  query: (sql: string, callback: Callback<unknown>) => Command;
  release: () => void;
  destroy: () => void;
  end: (callback: () => void) => void;
}

export interface DriverPool {
  readonly _connectionQueue: {
    readonly length: number;
    get(index: number): unknown;
    removeOne(index: number): unknown;
  };
  getConnection: (callback: Callback<DriverConnection>) => void;
  query: (...args: unknown[]) => Command;
  execute: (...args: unknown[]) => undefined;
}

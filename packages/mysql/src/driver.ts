// What this package relies on in mysql2 3 beyond its published types.
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';

export type Callback<T> = (error: Error | null | undefined, result?: T, ...rest: unknown[]) => void;

interface Packet {
  /** Whether it ends a result's columns or rows. */
  isEOF(): boolean;
  eofStatusFlags(): number;
}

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
  /** Gets each packet of the answer, and none at the start. */
  execute: (packet: Packet | null | undefined, connection: unknown) => boolean;
  /** Of a query or an execute. Gets each result that has no rows. */
  doneInsert?: (header: { serverStatus?: number } | null) => unknown;
  /** Of a query. */
  stream?: (options: unknown) => Readable;
}

export interface DriverConnection extends EventEmitter {
  readonly config: { host?: string; port?: number; socketPath?: string; stream?: unknown };
  readonly threadId: number;
  readonly stream: Socket;
  readonly _command: Command | null | undefined;
  readonly _closing?: boolean;
  readonly _paused: boolean;
  /** Null once a pool has dropped the connection. */
  readonly _pool?: object | null;
  addCommand: (command: Command) => Command;
  execute: (...args: unknown[]) => unknown;
  query: (sql: string, callback: Callback<unknown>) => Command;
  resume: () => void;
  release: () => void;
  destroy: () => void;
  end: (callback: () => void) => void;
}

export interface DriverPool {
  readonly config: { readonly connectionConfig: DriverConnection['config'] };
  readonly _connectionQueue: {
    readonly length: number;
    get(index: number): unknown;
    removeOne(index: number): unknown;
  };
  getConnection: (callback: Callback<DriverConnection>) => void;
  query: (...args: unknown[]) => Command;
  execute: (...args: unknown[]) => undefined;
}

// What this package relies on in pg 8 and pg-pool 3 beyond their published types.
import type { EventEmitter } from 'node:events';
import type { Socket } from 'node:net';

export type Release = (error?: unknown) => void;
export type ConnectCallback = (
  error: Error | null | undefined,
  client?: DriverClient,
  release?: Release,
) => void;

export interface Wire extends EventEmitter {
  readonly stream: Socket;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: number, secretKey: number): void;
}

export interface DriverClient extends EventEmitter {
  readonly host: string;
  readonly port: number;
  readonly ssl: unknown;
  readonly sslNegotiation?: string;
  readonly processID: number;
  readonly secretKey: number;
  readonly connection: Wire;
  readonly connectionParameters: { query_timeout?: number | false };
  /** Undefined while a new client is being handed out. */
  readonly readyForQuery?: boolean;
  readonly _queryQueue?: unknown[];
  /** The older name of `_queryQueue`. */
  readonly queryQueue: unknown[];
  readonly _sentQueryQueue?: unknown[];
  readonly _queryable: boolean;
  readonly _ending: boolean;
  getTransactionStatus?(): string | null;
  query: (...args: unknown[]) => unknown;
  release: Release;
}

export interface PendingItem {
  callback: ConnectCallback;
}

export interface DriverPool {
  readonly options: { stream?: unknown; connection?: unknown };
  readonly Client: { prototype: object };
  readonly _pendingQueue: PendingItem[];
  readonly _clients: DriverClient[];
  connect: (callback?: ConnectCallback) => unknown;
  query: (...args: unknown[]) => unknown;
  newClient: (item: PendingItem) => void;
}

/** Whether the server has answered all that the client was given. */
export function isIdle(client: DriverClient): boolean {
  const queue = client._queryQueue ?? client.queryQueue;
  return client.readyForQuery !== false && queue.length === 0 && !client._sentQueryQueue?.length;
}

export function isDead(client: DriverClient): boolean {
  return !client._queryable || client._ending;
}

/**
 * Closing a pg-cursor waits for the server's ReadyForQuery, even on a dead socket. That would hang the
 * method whose connection was closed, so once the client has ended, each such wait is answered here.
 */
export function answerCursorsAfterEnd(client: DriverClient): void {
  const { connection } = client;
  const answer = (): boolean => connection.emit('readyForQuery', { status: 'I' });
  client.once('end', () => {
    connection.on('newListener', (event) => {
      if (event === 'readyForQuery') setImmediate(answer);
    });
    setImmediate(answer);
  });
}

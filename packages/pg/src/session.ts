import { Readable } from 'node:stream';
import { callersScope, type Scope } from '../../core/src/index.js';
import {
  isUsedByKnex,
  Lease,
  type Home,
  type Server,
  type Session,
  type SessionListener,
} from '../../sql/src/index.js';
import { requestCancel } from './cancel-request.js';
import { answerCursorsAfterEnd, isDead, isIdle, type DriverClient } from './driver.js';
import { createStatement, textOf } from './statement.js';

export const POSTGRESQL: Server = { name: 'PostgreSQL', key: 'pg', hasLocalSettings: true };

/** By the status byte of ReadyForQuery. */
const TRANSACTIONS: Record<string, Session['transaction']> = { I: 'none', T: 'open', E: 'failed' };

/** A client of pg while it is checked out. It puts the lease between the client's holder and the client. */
export class PgSession implements Session {
  readonly server = POSTGRESQL;
  readonly lease: Lease;
  transaction: Session['transaction'];
  private listener: SessionListener | undefined = undefined;
  private readonly query: DriverClient['query'];

  /** @param stream - The `stream` option that the client was made with. */
  constructor(
    private readonly client: DriverClient,
    private readonly home: Home,
    private readonly stream: unknown,
    grace: number,
    scope: Scope | undefined,
  ) {
    this.transaction = TRANSACTIONS[client.getTransactionStatus?.() ?? 'I'];
    this.query = client.query;
    client.connection.prependListener('readyForQuery', this.noteStatus);
    this.lease = new Lease(this, grace, scope);
    client.query = (...args): unknown => this.submit(args);
  }

  get isIdle(): boolean {
    return isIdle(this.client);
  }

  get isDead(): boolean {
    return isDead(this.client);
  }

  listen(listener: SessionListener): void {
    this.listener = listener;
    this.client.on('drain', listener.onQuiet).on('error', listener.onLost).on('end', this.onEnd);
  }

  requestCancel(signal: AbortSignal): Promise<void> {
    return requestCancel(this.client, this.stream, signal);
  }

  giveBack(): void {
    this.stopListening();
    this.client.query = this.query;
    this.home.giveBack();
  }

  discard(error: object | undefined, now: boolean): void {
    const { client } = this;
    this.stopListening();
    if (!now) client.query = this.query;
    else if (!this.isIdle) answerCursorsAfterEnd(client);
    // The pool ends the client first, so the closing socket raises no 'error' event.
    this.home.discard(error);
    if (now) client.connection.stream.destroy();
  }

  private readonly noteStatus = ({ status }: { status: string }): void => {
    this.transaction = TRANSACTIONS[status];
  };

  private readonly onEnd = (): void =>
    this.listener?.onLost(new Error('Client was closed and is not queryable'));

  private submit(args: unknown[]): unknown {
    const scope = callersScope();
    const send = (...given: unknown[]): unknown => this.query.apply(this.client, given);
    const [query] = args;
    if (query === undefined || query === null) return send(...args);
    if (query instanceof Readable && isUsedByKnex(this.client)) this.lease.watchKnexStream(query);
    if (!this.lease.wants(scope)) {
      this.lease.bypass(textOf(query));
      return send(...args);
    }
    const statement = createStatement(this.client, send, args);
    this.lease.submit(statement, scope);
    return statement.result;
  }

  private stopListening(): void {
    const { client, listener } = this;
    client.connection.off('readyForQuery', this.noteStatus);
    if (listener) client.off('drain', listener.onQuiet).off('error', listener.onLost).off('end', this.onEnd);
  }
}

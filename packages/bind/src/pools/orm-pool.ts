import { checkPeer, patch, type Method, type Scope } from '../../../core/src/index.js';
import { MYSQL, MysqlSession, type DriverConnection } from '../../../mysql/src/internal.js';
import { PgSession, POSTGRESQL, type DriverClient } from '../../../pg/src/internal.js';
import {
  asError,
  checkOut,
  isFixedSocket,
  warnOfFixedSocket,
  type Home,
  type Lease,
  type Source,
} from '../../../sql/src/index.js';
import type { Binder } from '../client-kind.js';
import { OTHER_DRIVER } from '../clients/unbindable.js';

/** A pool that an ORM keeps by itself, of plain connections of pg or mysql2. */
export interface OwnPool<Connection> {
  readonly driver: 'pg' | 'mysql2';
  /** The object that has the methods. */
  readonly manager: object;
  /** The names of the methods that take a connection, give it back, and give it back to be closed. */
  readonly methods: { readonly acquire: string; readonly release: string; readonly destroy?: string };
  /** Takes a connection that has been closed out of the pool, by one of the manager's own methods. */
  remove(connection: Connection, call: (method: string) => unknown): void;
  /** Whether the ORM has marked the connection as not to be used again. */
  isBroken(connection: Connection): boolean;
  /** The option `stream` that the connections are made with. */
  stream(): unknown;
}

const DRIVERS = {
  pg: { server: POSTGRESQL, oldest: '8.11.0', method: '_handleReadyForQuery' },
  mysql2: { server: MYSQL, oldest: '3.0.0', method: 'addCommand' },
};

/** Gives each connection that is taken from an ORM's own pool a lease. */
export class OrmPool<Connection extends object> {
  /** Of the connections that are checked out. */
  private readonly leases = new Map<unknown, Lease>();
  private readonly originals = new Map<string, Method>();
  private readonly restoreAcquire: () => void;
  private readonly restoreReturns: (() => void)[];
  private isUndone = false;

  constructor(
    private readonly pool: OwnPool<Connection>,
    private readonly binder: Binder,
  ) {
    const { driver, manager, methods } = pool;
    checkPeer('Binding', driver, DRIVERS[driver].oldest);
    if (isFixedSocket(pool.stream())) warnOfFixedSocket(DRIVERS[driver].server, 'stream');
    const acquire = this.acquire.bind(this);
    this.restoreAcquire = patch(
      manager,
      methods.acquire,
      (original) =>
        function (...args) {
          return acquire(() => original.apply(this, args) as Promise<Connection>);
        },
    );
    this.restoreReturns = [
      this.interceptReturn(methods.release, (connection) => pool.isBroken(connection)),
      ...(methods.destroy ? [this.interceptReturn(methods.destroy, () => true)] : []),
    ];
    binder.onUndo(() => this.undo());
  }

  hasLease(connection: unknown): boolean {
    return this.leases.has(connection);
  }

  private undo(): void {
    this.isUndone = true;
    this.restoreAcquire();
    this.restoreIfOver();
  }

  private interceptReturn(method: string, mustClose: (connection: Connection) => boolean): () => void {
    return patch(this.pool.manager, method, (original) => {
      const { leases } = this;
      this.originals.set(method, original);
      return function (...args) {
        const lease = leases.get(args[0]);
        if (!lease) return original.apply(this, args);
        lease.release(mustClose(args[0] as Connection));
        return Promise.resolve();
      };
    });
  }

  private callOriginal(method: string, connection: Connection): unknown {
    return this.originals.get(method)?.call(this.pool.manager, connection);
  }

  private acquire(ask: () => Promise<Connection>): Promise<Connection> {
    const { driver, methods } = this.pool;
    const putBack = (connection: Connection): unknown => this.callOriginal(methods.release, connection);
    return new Promise((resolve, reject) => {
      let hasLeft = false;
      const source: Source<Connection> = {
        settings: this.binder.terms.settings,
        request: (answer) => {
          ask().then((connection) => {
            // The ORM may have been given another module under the driver's name.
            if (!(DRIVERS[driver].method in connection)) {
              this.binder.giveUp(OTHER_DRIVER);
              this.undo();
            }
            if (!this.isUndone) return answer(undefined, connection);
            // No release would reach a lease.
            if (hasLeft) putBack(connection);
            resolve(connection);
            answer(undefined);
          }, answer);
          // The ORM has no way out of its queue. The waiter is served in its turn, and gives the connection back.
          return () => (hasLeft = true);
        },
        putBack,
        lease: (connection, scope) => this.lease(connection, scope),
      };
      checkOut(source, true, (error, connection) =>
        connection ? resolve(connection) : reject(asError(error)),
      );
    });
  }

  private lease(connection: Connection, scope: Scope | undefined): Lease {
    const { pool } = this;
    const call = (method: string): unknown => this.callOriginal(method, connection);
    const leave = (tellPool: () => unknown): void => {
      this.leases.delete(connection);
      tellPool();
      this.restoreIfOver();
    };
    const home: Home = {
      giveBack: () => leave(() => call(pool.methods.release)),
      discard: () => {
        // mysql2's session has closed its connection by now. pg's expects that of the pool.
        if (pool.driver === 'pg') void (connection as unknown as { end(): Promise<void> }).end();
        leave(() => pool.remove(connection, call));
      },
    };
    const { grace } = this.binder.terms.settings;
    const { lease } =
      pool.driver === 'pg'
        ? new PgSession(connection as unknown as DriverClient, home, pool.stream(), grace, scope)
        : new MysqlSession(connection as unknown as DriverConnection, home, grace, scope);
    this.leases.set(connection, lease);
    return lease;
  }

  /** A connection that is checked out must still come back through its lease. */
  private restoreIfOver(): void {
    if (!this.isUndone || this.leases.size > 0) return;
    for (const restore of this.restoreReturns.splice(0)) restore();
  }
}

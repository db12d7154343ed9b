import { patch, type Scope } from '../../core/src/index.js';
import { checkOut, type Binding, type Lease, type PoolSettings, type Source } from '../../sql/src/index.js';
import type { Callback, Command, DriverConnection, DriverPool } from './driver.js';
import { MysqlSession } from './session.js';
import { spareUnheardAborts } from './unheard-errors.js';

/** Takes over a pool's `getConnection`, through which its `query` and `execute`, and every ORM, get their connections. */
export class Checkouts implements Binding, Source<DriverConnection> {
  private readonly getConnection: DriverPool['getConnection'];
  private readonly restores: (() => void)[];
  /** The next checkout is that of `query` or `execute`, which release by themselves and so cannot leak. */
  private releasesItself = false;
  /** The pool asks again for a waiter when a connection has been closed. These have a lease coming already. */
  private readonly answers = new WeakSet<object>();
  /** The latest lease of each connection. */
  private readonly leases = new WeakMap<DriverConnection, Lease>();

  constructor(
    private readonly pool: DriverPool,
    public settings: PoolSettings,
  ) {
    const own = Object.hasOwn(pool, 'getConnection') ? pool.getConnection : undefined;
    // Looked up for each call, since the prototype's method may be wrapped later.
    this.getConnection = (callback): void =>
      (own ?? (Object.getPrototypeOf(pool) as DriverPool).getConnection).call(pool, callback);
    this.restores = [
      patch(pool, 'getConnection', () => (callback) => this.checkOut(callback as Callback<DriverConnection>)),
      patch(pool, 'releaseConnection', (release) => (given) => {
        const connection = given as DriverConnection;
        const lease = this.leases.get(connection);
        // The pool calls this too: when a lease gives its connection back, and to fill the place of one that is lost.
        return lease && !lease.isOver && connection._pool ? lease.release() : release.call(pool, connection);
      }),
      patch(pool, 'query', (query) => (...args) => {
        const command = this.forThePool(() => query.apply(pool, args)) as Command;
        spareUnheardAborts(command);
        return command;
      }),
      patch(
        pool,
        'execute',
        (execute) =>
          (...args) =>
            this.forThePool(() => execute.apply(pool, args)),
      ),
    ];
  }

  undo(): void {
    for (const restore of this.restores) restore();
  }

  request(answer: Callback<DriverConnection>): () => void {
    const queue = this.pool._connectionQueue;
    const position = queue.length;
    this.getConnection(answer);
    // Under tracing, the queue holds a wrapper of the callback.
    const waiter = queue.get(position) as object | undefined;
    if (waiter) this.answers.add(waiter);
    return () => {
      for (let index = 0; waiter && index < queue.length; index++) {
        if (queue.get(index) === waiter) return void queue.removeOne(index);
      }
    };
  }

  putBack(connection: DriverConnection): void {
    connection.release();
  }

  lease(connection: DriverConnection, scope: Scope | undefined): Lease {
    const { lease } = new MysqlSession(connection, undefined, this.settings.grace, scope);
    this.leases.set(connection, lease);
    return lease;
  }

  private checkOut(callback: Callback<DriverConnection>): void {
    const mayLeak = !this.releasesItself;
    this.releasesItself = false;
    if (this.answers.has(callback)) this.getConnection(callback);
    else checkOut(this, mayLeak, callback);
  }

  private forThePool<T>(run: () => T): T {
    this.releasesItself = true;
    try {
      return run();
    } finally {
      this.releasesItself = false;
    }
  }
}

import type { Scope } from '../../core/src/index.js';
import { checkOut, type Lease, type PoolSettings, type Source } from '../../sql/src/index.js';
import type { ConnectCallback, DriverClient, DriverPool } from './driver.js';
import { PgSession } from './session.js';

/** A connect whose caller has gone gets this many times the grace. One to a silent server would hold its place for ever. */
const CONNECT_GRACES = 10;

/** Takes over a pool's `connect`, through which `pool.query` and every ORM get their clients. */
export class Checkouts implements Source<DriverClient> {
  private readonly connect: DriverPool['connect'];
  /** The client that the pool is opening for a waiter, by the waiter's callback. */
  private readonly opening = new WeakMap<ConnectCallback, DriverClient>();
  /** The next checkout is that of `pool.query`, which releases by itself and so cannot leak. */
  private forPoolQuery = false;

  constructor(
    private readonly pool: DriverPool,
    public settings: PoolSettings,
  ) {
    this.connect = pool.connect.bind(pool);
    const query = pool.query.bind(pool);
    const newClient = pool.newClient.bind(pool);

    pool.connect = (callback): unknown => {
      if (callback) return this.checkOut(callback);
      return new Promise((resolve, reject) => {
        this.checkOut((error, client) => (error ? reject(error) : resolve(client)));
      });
    };
    pool.query = (...args): unknown => {
      this.forPoolQuery = true;
      try {
        return query(...args);
      } finally {
        this.forPoolQuery = false;
      }
    };
    pool.newClient = (item): void => {
      const index = pool._clients.length;
      newClient(item);
      this.opening.set(item.callback, pool._clients[index]);
    };
  }

  request(answer: ConnectCallback): (reason: Error) => void {
    const { pool } = this;
    let timer: NodeJS.Timeout | undefined;
    const callback: ConnectCallback = (error, client) => {
      clearTimeout(timer);
      answer(error, client);
    };
    const position = pool._pendingQueue.length;
    this.connect(callback);
    const item = pool._pendingQueue.at(position);
    return (reason) => {
      const index = item ? pool._pendingQueue.indexOf(item) : -1;
      if (item && index >= 0) {
        pool._pendingQueue.splice(index, 1);
        // Clears the timer of `connectionTimeoutMillis`.
        item.callback(reason);
        return;
      }
      // The connect goes on, and serves the next caller. Otherwise a pool whose connects are slow would never fill.
      const client = this.opening.get(item?.callback ?? callback);
      const destroy = (): unknown => client?.on('error', () => undefined).connection.stream.destroy();
      timer = setTimeout(destroy, CONNECT_GRACES * this.settings.grace).unref();
    };
  }

  putBack(client: DriverClient): void {
    client.release();
  }

  lease(client: DriverClient, scope: Scope | undefined): Lease {
    return new PgSession(this.pool, client, this.settings.grace, scope).lease;
  }

  private checkOut(callback: ConnectCallback): void {
    const mayLeak = !this.forPoolQuery;
    this.forPoolQuery = false;
    checkOut(this, mayLeak, (error, client) =>
      callback(error ?? undefined, client, client?.release ?? ((): void => undefined)),
    );
  }
}

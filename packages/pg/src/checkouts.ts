import { AsyncResource } from 'node:async_hooks';
import { currentScope, detach } from '../../core/src/index.js';
import { asError, type ConnectCallback, type DriverClient, type DriverPool } from './driver.js';
import { watchForLeak } from './leaks.js';
import { Lease } from './lease.js';

export interface Settings {
  reclaim: boolean;
  grace: number;
}

/** Takes over a pool's `connect`, through which `pool.query` and every ORM get their clients. */
export class Checkouts {
  private readonly connect: DriverPool['connect'];
  /** The client that the pool is opening for a waiter, by the waiter's callback. */
  private readonly opening = new WeakMap<ConnectCallback, DriverClient>();
  /** The next checkout is that of `pool.query`, which releases by itself and so cannot leak. */
  private forPoolQuery = false;

  constructor(
    private readonly pool: DriverPool,
    public settings: Settings,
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

  private checkOut(given: ConnectCallback): void {
    const { pool, forPoolQuery } = this;
    const { grace, reclaim } = this.settings;
    this.forPoolQuery = false;
    const scope = currentScope();
    // The pool calls a waiter in the context of whoever released the client.
    const callback = AsyncResource.bind(given);
    const refuse = (reason: unknown): void =>
      process.nextTick(callback, asError(reason), undefined, () => undefined);
    if (scope?.isAbortedNow()) return refuse(scope.reason);

    let state = 'waiting' as 'waiting' | 'answered' | 'abandoned';
    let stopWaiting: (() => void) | undefined;
    const answer: ConnectCallback = (error, client, release) => {
      stopWaiting?.();
      if (state === 'abandoned') return release?.();
      state = 'answered';
      if (!client) return callback(error, client, release);
      const holder = scope?.ended ? undefined : scope;
      const lease = new Lease(pool, client, grace, holder);
      if (holder && !forPoolQuery) watchForLeak(lease, holder, reclaim);
      callback(error, client, client.release);
    };

    const position = pool._pendingQueue.length;
    // A new socket, and with it the pool's 'connect' listeners, must belong to no scope.
    detach(() => this.connect(answer));
    if (!scope || state !== 'waiting') return;
    const item = pool._pendingQueue.at(position);

    stopWaiting = scope.onAbort((reason) => {
      state = 'abandoned';
      refuse(reason);
      const index = item ? pool._pendingQueue.indexOf(item) : -1;
      if (item && index >= 0) {
        pool._pendingQueue.splice(index, 1);
        // Clears the timer of `connectionTimeoutMillis`.
        item.callback(asError(reason));
        return;
      }
      // A connection that is merely slow is worth having. One to a silent server would keep its place for ever.
      const client = this.opening.get(item?.callback ?? answer);
      const timer = setTimeout(() => {
        client?.on('error', () => undefined).connection.stream.destroy();
      }, grace).unref();
      stopWaiting = (): void => clearTimeout(timer);
    });
  }
}

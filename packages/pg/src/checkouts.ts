import { callersScope, patch, type Scope } from '../../core/src/index.js';
import { checkOut, type Binding, type Lease, type PoolSettings, type Source } from '../../sql/src/index.js';
import type { ConnectCallback, DriverClient, DriverPool, PendingItem } from './driver.js';
import { PgSession } from './session.js';

/** A connect whose caller has gone gets this many times the grace. One to a silent server would hold its place for ever. */
const CONNECT_GRACES = 10;

/** As pg-pool does, but at no cost to a checkout that succeeds. Resolve the caller's promise with the result. */
async function rejectWithCallersStack(error: Error): Promise<never> {
  // V8 finds the callers through the promises that wait for this one, and the caller's takes one job to begin waiting.
  await Promise.resolve().then();
  Error.captureStackTrace(error, rejectWithCallersStack);
  throw error;
}

/** Takes over a pool's `connect`, through which `pool.query` and every ORM get their clients. */
export class Checkouts implements Binding, Source<DriverClient> {
  private readonly connect: DriverPool['connect'];
  private readonly restores: (() => void)[];
  /** The client that the pool is opening for a waiter, by the waiter's callback. */
  private readonly opening = new WeakMap<ConnectCallback, DriverClient>();
  /** The next checkout is that of `pool.query`, which releases by itself and so cannot leak. */
  private forPoolQuery = false;

  constructor(
    private readonly pool: DriverPool,
    public settings: PoolSettings,
  ) {
    const own = Object.hasOwn(pool, 'connect') ? pool.connect : undefined;
    // Looked up for each call, since the prototype's method may be wrapped later.
    this.connect = (callback): unknown =>
      (own ?? (Object.getPrototypeOf(pool) as DriverPool).connect).call(pool, callback);
    this.restores = [
      patch(pool, 'connect', () => (callback) => {
        if (callback) return this.checkOut(callback as ConnectCallback);
        return new Promise((resolve, reject) => {
          this.checkOut((error, client) => {
            if (!error) resolve(client);
            // The reason of an abort is shared by all that the scope runs, so its stack is left alone.
            else if (callersScope()?.aborted) reject(error);
            else resolve(rejectWithCallersStack(error));
          });
        });
      }),
      patch(pool, 'query', (query) => (...args) => {
        this.forPoolQuery = true;
        try {
          return query.apply(pool, args);
        } finally {
          this.forPoolQuery = false;
        }
      }),
      patch(pool, 'newClient', (newClient) => (item) => {
        const index = pool._clients.length;
        newClient.call(pool, item);
        this.opening.set((item as PendingItem).callback, pool._clients[index]);
      }),
    ];
  }

  undo(): void {
    for (const restore of this.restores) restore();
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
    const { release } = client;
    const home = {
      giveBack: (): void => release(),
      discard: (error: unknown): void => release(error ?? true),
    };
    const { lease } = new PgSession(client, home, this.pool.options.stream, this.settings.grace, scope);
    client.release = (error): void => {
      if (lease.isReleased && !lease.expectsSecondRelease)
        throw new Error('Release called on client which has already been released to the pool.');
      lease.release(error);
    };
    return lease;
  }

  private checkOut(callback: ConnectCallback): void {
    const mayLeak = !this.forPoolQuery;
    this.forPoolQuery = false;
    checkOut(this, mayLeak, (error, client) =>
      callback(error ?? undefined, client, client?.release ?? ((): void => undefined)),
    );
  }
}

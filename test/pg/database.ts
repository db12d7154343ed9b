import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { afterAll, afterEach, beforeAll } from '@jest/globals';
import { bindPool, type BindPoolOptions } from 'nestjs-timebox/pg';
import pg from 'pg';
import { closeApps, until } from '../support/app.js';
import { startPostgres, type Postgres } from '../support/postgres.js';

const CANCEL_REQUEST_CODE = 80877102;

/** Gives a suite a server, and a view of it that no bound pool has a part in. */
export function useDatabase() {
  let server: Postgres;
  let observer: pg.Client;
  const cleanups: (() => unknown)[] = [];

  beforeAll(async () => {
    server = await startPostgres({ tls: true });
    observer = new pg.Client(server.url);
    await observer.connect();
    await observer.query('create table notes (body text)');
  }, 60_000);
  afterEach(async () => {
    await observer.query('select pg_terminate_backend(pid) from pg_stat_activity where wait_event = $1', [
      'PgSleep',
    ]);
    while (cleanups.length > 0) await cleanups.pop()?.();
    await observer.query('truncate notes');
    await closeApps();
  });
  afterAll(async () => {
    await observer?.end();
    await server?.stop();
  });

  const count = async (from: string) =>
    (await observer.query<{ n: number }>(`select count(*)::int n from ${from}`)).rows[0].n;

  return {
    get server() {
      return server;
    },
    ask: (text: string) => observer.query(text),
    count,
    sleeping: () => count("pg_stat_activity where wait_event = 'PgSleep'"),
    inTransaction: () => count("pg_stat_activity where state like 'idle in transaction%'"),
    terminate: (pid: number) => observer.query('select pg_terminate_backend($1)', [pid]),
    atEnd: (cleanup: () => unknown) => cleanups.push(cleanup),

    /** A bound pool of one connection. Ending it hangs, and fails the test, if a client is not back. */
    pool(config: pg.PoolConfig = {}, options?: BindPoolOptions) {
      const defaults = { host: '127.0.0.1', port: server.port, user: 'postgres', max: 1 };
      const pool = bindPool(new pg.Pool({ ...defaults, ...config }), options);
      cleanups.push(() => pool.end());
      return pool;
    },

    /** A way to the server on which cancel requests, and all else, can each be held back. */
    async proxy() {
      const sockets = new Set<Socket>();
      const held: (() => void)[] = [];
      const proxy = {
        port: 0,
        cancels: 0,
        hold: { cancels: false, queries: false },
        resume() {
          proxy.hold = { cancels: false, queries: false };
          for (const write of held.splice(0)) write();
        },
        whenAllClosed: () => until(() => sockets.size === 0),
        stopListening: () => void listener.close(),
      };
      const listener = createServer((near) => {
        const far = connect(server.port, '127.0.0.1');
        sockets.add(near);
        near.on('error', () => undefined).on('close', () => (sockets.delete(near), far.destroy()));
        far.on('error', () => near.destroy()).pipe(near);
        near.on('data', (chunk) => {
          const isCancel = chunk.length === 16 && chunk.readInt32BE(4) === CANCEL_REQUEST_CODE;
          if (isCancel) proxy.cancels++;
          if (proxy.hold[isCancel ? 'cancels' : 'queries']) held.push(() => far.write(chunk));
          else far.write(chunk);
        });
      }).listen(0, '127.0.0.1');
      await once(listener, 'listening');
      proxy.port = (listener.address() as AddressInfo).port;
      cleanups.push(() => {
        listener.close();
        for (const socket of sockets) socket.destroy();
      });
      return proxy;
    },
  };
}

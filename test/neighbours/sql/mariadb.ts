import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { after, afterEach, before } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import mysql, { type Connection, type PoolOptions, type RowDataPacket } from 'mysql2/promise';
import { type BindPoolOptions, bindPool } from 'nestjs-timebox/mysql';
import { type MariaDb, startMariaDb } from '../../support/mariadb.js';

export const SLEEP = 'select sleep(30)';

export async function until(condition: () => unknown) {
  for (const end = performance.now() + 10_000; !(await condition()); await delay(5)) {
    if (performance.now() > end) throw new Error(`Still false after 10 s: ${String(condition)}`);
  }
}

/** The first column of the first row. */
export async function valueOf(db: Pick<Connection, 'query'>, sql: string): Promise<unknown> {
  const [rows] = await db.query<RowDataPacket[]>({ sql, rowsAsArray: true });
  return rows[0]?.[0];
}

/** Gives a suite a server, and a view of it that no bound pool has a part in. */
export function useMariaDb() {
  let server: MariaDb;
  let observer: Connection;
  const cleanups: (() => unknown)[] = [];
  const ask = (sql: string) => valueOf(observer, sql);
  const SLEEPERS = "information_schema.processlist where state = 'User sleep'";

  before(async () => {
    server = await startMariaDb();
    observer = await mysql.createConnection(server.config);
    await ask('create table notes (body text)');
  });
  afterEach(async () => {
    const [sleepers] = await observer.query<RowDataPacket[]>(`select id from ${SLEEPERS}`);
    for (const { id } of sleepers) await ask(`kill ${String(id)}`).catch(() => undefined);
    while (cleanups.length > 0) await cleanups.pop()?.();
    await ask('delete from notes');
  });
  after(async () => {
    await observer?.end();
    await server?.close();
  });

  return {
    get server() {
      return server;
    },
    ask,
    count: (from: string) => ask(`select count(*) from ${from}`),
    sleeping: () => ask(`select count(*) from ${SLEEPERS}`),
    atEnd: (cleanup: () => unknown) => cleanups.push(cleanup),

    /** A bound pool of one connection. */
    pool(config: PoolOptions = {}, options?: BindPoolOptions) {
      const pool = bindPool(mysql.createPool({ ...server.config, connectionLimit: 1, ...config }), options);
      cleanups.push(() => pool.end());
      return pool;
    },

    /** A way to the server on which kills, and queries that sleep, can each be held back. */
    async proxy() {
      const sockets = new Set<Socket>();
      const held: (() => void)[] = [];
      const proxy = {
        port: 0,
        kills: 0,
        hold: { kills: false, sleeps: false },
        resume() {
          proxy.hold = { kills: false, sleeps: false };
          for (const write of held.splice(0)) write();
        },
      };
      const listener = createServer((near) => {
        const far = connect(server.config.port, '127.0.0.1');
        sockets.add(near);
        near.on('error', () => undefined).on('close', () => far.destroy());
        far.on('error', () => near.destroy()).pipe(near);
        near.on('data', (chunk) => {
          const isKill = chunk.includes('KILL QUERY');
          if (isKill) proxy.kills++;
          if (isKill ? proxy.hold.kills : proxy.hold.sleeps && chunk.includes('sleep'))
            held.push(() => far.write(chunk));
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

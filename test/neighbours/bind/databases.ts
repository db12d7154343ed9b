import assert from 'node:assert/strict';
import { after, afterEach, before, type TestContext } from 'node:test';
import mysql from 'mysql2/promise';
import { TimeoutError, withTimeout } from 'nestjs-timebox';
import pg from 'pg';
import { startMariaDb } from '../../support/mariadb.js';
import { startPostgres } from '../../support/postgres.js';
import { until } from '../sql/mariadb.js';
import { mariaDbAt, postgresAt, type Server } from '../sql/servers.js';
import { type BoundAppOptions, startBoundApp } from '../support/bound-app.js';
import { describeWith } from '../support/describe-with.js';

/** A server, seen over a connection that nothing binds. */
export interface Database {
  readonly server: Server;
  rows(text: string): Promise<Record<string, unknown>[]>;
  /** The ids of the connections that are in a sleep. */
  sleepers(): Promise<unknown[]>;
}

const ON = {
  pg: {
    describe: describeWith('postgres', 'initdb'),
    sleepers: "SELECT pid AS id FROM pg_stat_activity WHERE wait_event = 'PgSleep'",
    kill: (id) => `SELECT pg_cancel_backend(${id})`,
    async start() {
      const postgres = await startPostgres();
      const client = new pg.Client(postgres.url);
      await client.connect();
      const rows = async (text: string) => (await client.query(text)).rows;
      return { server: postgresAt(postgres.url), rows, stop: () => client.end().then(() => postgres.stop()) };
    },
  },
  mysql2: {
    describe: describeWith('mariadbd', 'mariadb-install-db'),
    sleepers: "SELECT id FROM information_schema.processlist WHERE state = 'User sleep'",
    kill: (id) => `KILL QUERY ${id}`,
    async start() {
      const mariadb = await startMariaDb();
      const client = await mysql.createConnection(mariadb.config);
      const rows = async (text: string) => (await client.query<mysql.RowDataPacket[]>(text))[0];
      return {
        server: mariaDbAt(mariadb.config),
        rows,
        stop: () => client.end().then(() => mariadb.close()),
      };
    },
  },
};

/** Runs the suite once on PostgreSQL and once on MariaDB. Each has the empty table `notes`. */
export function describeOnBoth(title: string, suite: (db: Database, driver: Server['driver']) => void) {
  for (const driver of ['pg', 'mysql2'] as const) {
    const { describe, start, sleepers, kill } = ON[driver];
    describe(`${title}, on ${driver}`, () => {
      let running: Awaited<ReturnType<typeof start>>;
      const db: Database = {
        get server() {
          return running.server;
        },
        rows: (text) => running.rows(text),
        sleepers: async () => (await running.rows(sleepers)).map(({ id }) => id),
      };
      before(async () => {
        running = await start();
        await db.rows('CREATE TABLE notes (body text)');
      });
      afterEach(async () => {
        for (const id of await db.sleepers()) await db.rows(kill(id)).catch(() => undefined);
        await db.rows('DELETE FROM notes');
      });
      after(() => running?.stop());
      suite(db, driver);
    });
  }
}

/** Boots an application that is closed when the test ends. */
export async function boot(t: TestContext, options: BoundAppOptions) {
  const booted = await startBoundApp(options);
  let closing: Promise<void> | undefined;
  const close = () => (closing ??= booted.app.close());
  t.after(close);
  return { ...booted, close };
}

export const provide = (client: unknown, token = 'DB') => ({ provide: token, useFactory: () => client });

type Query = (text: string) => PromiseLike<unknown>;

/**
 * Has a limit pass while the server runs a long query, and resolves to whether that failed the query. On a busy
 * machine the limit may pass before the query has arrived, so it is then tried with a longer one.
 */
export async function timeoutStops(db: Database, query: Query): Promise<boolean> {
  for (let limit = 120; ; limit *= 4) {
    let isOver = false;
    let wasSeen = false;
    let hasFailed = false;
    const work = async () => query(db.server.sleep(30));
    const timedOut = assert
      .rejects(
        withTimeout(limit, () => work().finally(() => (hasFailed = true))),
        TimeoutError,
      )
      .finally(() => (isOver = true));
    await until(async () => isOver || (wasSeen = (await db.sleepers()).length > 0));
    await timedOut;
    if (!wasSeen) continue;
    // A bound query fails in the same turn of the event loop as its caller, so within this round trip.
    await db.sleepers();
    if (hasFailed) await until(async () => (await db.sleepers()).length === 0);
    return hasFailed;
  }
}

/** Ends the sleeps that no timeout has stopped. */
export async function wake(db: Database) {
  for (const id of await db.sleepers()) await db.rows(ON[db.server.driver].kill(id));
  await until(async () => (await db.sleepers()).length === 0);
}

import { describe, it } from '@jest/globals';
import { PostgresDialect } from 'kysely';
import { bindPool } from 'nestjs-timebox/pg';
import pg from 'pg';
import { DataSource } from 'typeorm';
import type { PostgresDriver } from 'typeorm/driver/postgres/PostgresDriver.js';
import { AFTER_ABORT, type Database } from '../support/after-abort/index.js';
import { describeWith } from '../support/binaries.js';
import { useDatabase } from './database.js';
import { SLEEP } from './queries.js';

/** A deferred trigger runs in the COMMIT. This one waits for a lock that the test holds. */
const HOLD_COMMITS = `
  create or replace function wait() returns trigger language plpgsql
    as 'begin perform pg_advisory_xact_lock_shared(1); return null; end';
  create constraint trigger wait after insert on notes initially deferred for each row execute function wait();
  select pg_advisory_lock(1)`;
const COMMITTING = "pg_stat_activity where wait_event = 'advisory'";

describeWith('postgres', 'initdb')('after an abort on PostgreSQL', () => {
  const db = useDatabase();

  const database: Database = {
    sql: { sleep: SLEEP, lock: 'select pg_advisory_lock(7)', unlock: 'select pg_advisory_unlock(7)' },
    atEnd: db.atEnd,
    sleeping: db.sleeping,
    isLocked: async () => (await db.count("pg_locks where locktype = 'advisory'")) > 0,
    notes: async () => (await db.ask('select body from notes order by 1')).rows.map(({ body }) => body),
    kyselyDialect: ({ native }, onReserveConnection) =>
      new PostgresDialect({ pool: native as pg.Pool, onReserveConnection }),

    pool(options) {
      const config = { connectionString: db.server.url, max: 2, idleTimeoutMillis: 0 };
      const pool = bindPool(new pg.Pool(config), options);
      let ending: Promise<void> | undefined;
      const end = () => (ending ??= pool.end());
      db.atEnd(end);
      return {
        native: pool,
        get busy() {
          return pool.totalCount - pool.idleCount + pool.waitingCount;
        },
        end,
        query: (text) => pool.query(text),
        async connect() {
          const client = await pool.connect();
          return {
            query: (text) => client.query(text),
            release: () => client.release(),
            destroy: () => client.release(true),
          };
        },
      };
    },

    async typeOrm() {
      const source = await new DataSource({ type: 'postgres', url: db.server.url, driver: pg }).initialize();
      db.atEnd(() => source.destroy());
      bindPool((source.driver as PostgresDriver).master as pg.Pool, { grace: '20s' });
      return source;
    },

    async holdCommits() {
      await db.ask(HOLD_COMMITS);
      const release = () => db.ask('select pg_advisory_unlock_all()');
      db.atEnd(() => release().then(() => db.ask('drop trigger wait on notes')));
      return {
        release,
        waiting: () => db.count(COMMITTING),
        fail: () => db.ask(`select pg_cancel_backend(pid) from ${COMMITTING}`),
      };
    },
  };

  describe.each(Object.entries(AFTER_ABORT))('%s', (_title, cases) => {
    it.each(Object.entries(cases))('%s', (_name, run) => run(database));
  });
});

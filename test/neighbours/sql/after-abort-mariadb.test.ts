import 'reflect-metadata';
import { describe, it } from 'node:test';
import { MysqlDialect, type MysqlPool } from 'kysely';
import driver, { type Pool } from 'mysql2';
import mysql from 'mysql2/promise';
import { bindPool } from 'nestjs-timebox/mysql';
import { DataSource } from 'typeorm';
import type { MysqlDriver } from 'typeorm/driver/mysql/MysqlDriver.js';
import { AFTER_ABORT, type Database } from '../../support/after-abort/index.js';
import { describeWith } from '../support/describe-with.js';
import { busyIn } from './servers.js';
import { SLEEP, until, useMariaDb } from './mariadb.js';

const COMMITTING = "information_schema.processlist where state = 'Waiting for backup lock'";

describeWith('mariadbd', 'mariadb-install-db')('after an abort on MariaDB', () => {
  const db = useMariaDb();

  const database: Database = {
    sql: { sleep: SLEEP, lock: "select get_lock('a', 10)", unlock: "select release_lock('a')" },
    atEnd: db.atEnd,
    sleeping: db.sleeping,
    isLocked: async () => (await db.ask("select is_free_lock('a')")) === 0,
    notes: async () =>
      ((await db.ask('select group_concat(body order by body) from notes')) as string | null)?.split(',') ??
      [],
    kyselyDialect: ({ native }, onReserveConnection) =>
      new MysqlDialect({ pool: native as MysqlPool, onReserveConnection }),

    pool(options) {
      const pool = bindPool(mysql.createPool({ ...db.server.config, connectionLimit: 2 }), options);
      let ending: Promise<void> | undefined;
      const end = () => (ending ??= pool.end());
      db.atEnd(end);
      return {
        native: pool.pool,
        get busy() {
          return busyIn(pool.pool)();
        },
        end,
        query: (text) => pool.query(text),
        async connect() {
          const connection = await pool.getConnection();
          return {
            query: (text) => connection.query(text),
            release: () => connection.release(),
            destroy: () => connection.destroy(),
          };
        },
      };
    },

    async typeOrm() {
      const { user: username, ...config } = db.server.config;
      const source = await new DataSource({ type: 'mariadb', driver, username, ...config }).initialize();
      db.atEnd(() => source.destroy());
      bindPool((source.driver as MysqlDriver).pool as Pool, { grace: '20s' });
      return source;
    },

    async holdCommits() {
      await db.ask('backup stage start');
      await db.ask('backup stage block_commit');
      let releasing: Promise<unknown> | undefined;
      const release = () => (releasing ??= db.ask('backup stage end'));
      db.atEnd(release);
      return {
        release,
        waiting: () => db.count(COMMITTING),
        fail: async () => db.ask(`kill query ${String(await db.ask(`select id from ${COMMITTING}`))}`),
      };
    },
  };

  for (const [title, cases] of Object.entries(AFTER_ABORT)) {
    describe(title, () => {
      for (const [name, run] of Object.entries(cases)) {
        it(name, { timeout: 40_000 }, async () => {
          await run(database);
          // A kill may still be on its way.
          await until(async () => (await db.sleeping()) === 0);
        });
      }
    });
  }
});

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { describe, it } from 'node:test';
import type { Pool, PoolConnection } from 'mysql2/promise';
import { SLEEP, until, useMariaDb, valueOf } from '../sql/mariadb.js';
import { describeWith } from '../support/describe-with.js';
import { MYSQL2_VERSIONS, poolsOf, withConnection } from './mysql2-versions.js';
import { abortWhen, assertAborted, MAY_HANG } from './outcomes.js';

// No subpath exports these. They are what binds the connections of an ORM's own pool.
const built = (path: string) =>
  import(new URL(`../../${path}`, import.meta.resolve('nestjs-timebox/mysql')).href);
const { MysqlSession } = await built('mysql/src/internal.js');

const SLOW_INSERT = 'insert into notes select sleep(30)';

const idOf = (db: Pool | PoolConnection) => valueOf(db, 'select connection_id()');

describeWith('mariadbd', 'mariadb-install-db')('a bound pool', () => {
  const db = useMariaDb();
  const untilAwake = () => until(async () => (await db.sleeping()) === 0);

  for (const { title, driver } of MYSQL2_VERSIONS) {
    const open = poolsOf(driver, db);

    describe(`of ${title}`, () => {
      const forms: Record<string, (pool: Pool) => Promise<unknown>> = {
        query: (pool) => pool.query(SLOW_INSERT),
        execute: (pool) => withConnection(pool, (connection) => connection.execute(SLOW_INSERT)),
        'a callback': ({ pool }) => new Promise((_, reject) => pool.query(SLOW_INSERT, reject)),
        events: ({ pool }) => once(pool.query(SLOW_INSERT), 'end'),
      };
      for (const [name, run] of Object.entries(forms)) {
        it(`kills an INSERT by ${name}, and keeps the connection`, MAY_HANG, async () => {
          const pool = open();
          const id = await idOf(pool);
          assertAborted(await abortWhen(db.sleeping, () => run(pool)));
          await untilAwake();
          assert.equal(await idOf(pool), id);
          assert.equal(await db.count('notes'), 0);
        });
      }

      it('kills the query of a plain connection that has a lease', MAY_HANG, async () => {
        const connection = driver.createConnection(db.server.config);
        db.atEnd(() => connection.destroy());
        await once(connection, 'connect');
        const heard: string[] = [];
        const home = { giveBack: () => heard.push('given back'), discard: () => heard.push('discarded') };
        const { lease } = new MysqlSession(connection, home, 20_000, undefined);
        assertAborted(await abortWhen(db.sleeping, () => connection.promise().query(SLEEP)));
        lease.release();
        await untilAwake();
        await until(() => heard.length > 0);
        assert.deepEqual(heard, ['given back']);
      });
    });
  }
});

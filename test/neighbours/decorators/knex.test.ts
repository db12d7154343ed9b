import assert from 'node:assert/strict';
import { after, before, beforeEach, it } from 'node:test';
import knex, { type Knex } from 'knex';
import { Retryable, Timeout, TimeoutError } from 'nestjs-timebox';
import { type Postgres, startPostgres } from '../../support/postgres.js';
import { describeWith } from '../support/describe-with.js';
import { DECORATORS, type Decorators, twins } from '../support/twins.js';

describeWith('postgres', 'initdb')('a Knex builder that a decorated method returns', () => {
  let postgres: Postgres;
  let db: Knex;
  let sent: string[] = [];

  before(async () => {
    postgres = await startPostgres();
    // With one connection, a query is answered only after any that was begun before it.
    db = knex({ client: 'pg', connection: postgres.url, pool: { min: 1, max: 1 } });
    db.on('query', ({ sql }) => sent.push(sql));
  });
  after(async () => {
    await db.destroy();
    await postgres.stop();
  });
  beforeEach(async () => {
    await db.raw(`
      DROP TABLE IF EXISTS users; CREATE TABLE users AS SELECT generate_series(1, 4) AS id;
      DROP SEQUENCE IF EXISTS tries; CREATE SEQUENCE tries MINVALUE 0`);
    sent = [];
  });

  const ids = () => db('users').orderBy('id').pluck('id');

  function usersWith({ Retryable, Timeout }: Decorators) {
    @Timeout('10s')
    class Users {
      built = 0;

      deletion() {
        return db('users').del();
      }

      typedDeletion(): Knex.QueryBuilder {
        return db('users').del();
      }

      @Timeout('10s')
      limitedDeletion() {
        return db('users').del();
      }

      async deleteAll() {
        return db('users').del();
      }

      insertion(id: number) {
        return db('users').insert({ id });
      }

      even() {
        return db('users').select('id').whereRaw('id % 2 = 0');
      }

      /** Divides by zero the first time that it runs. */
      @Retryable({ delay: 1 })
      flaky() {
        this.built++;
        return db('users').first(db.raw("(1 / nextval('tries'))::int AS one"));
      }
    }
    return new Users();
  }

  for (const method of ['deletion', 'typedDeletion', 'limitedDeletion'] as const) {
    twins(`deletes only the rows that the caller of ${method}() then selects`, async (decorators) => {
      const users = usersWith(decorators);
      const deleteUser = async (id: number) => users[method]().where({ id });
      const counts = await Promise.allSettled([deleteUser(1), deleteUser(3)]);
      assert.deepEqual(await ids(), [2, 4]);
      assert.deepEqual(counts, Array(2).fill({ status: 'fulfilled', value: 1 }));
    });
  }

  twins('runs nothing if it is never awaited', async (decorators) => {
    const users = usersWith(decorators);
    void users.deletion();
    void users.deletion();
    await db.raw('SELECT 1');
    assert.deepEqual(await ids(), [1, 2, 3, 4]);
  });

  twins('gives its SQL without running it', async (decorators) => {
    const users = usersWith(decorators);
    assert.equal(users.deletion().toSQL().sql, 'delete from "users"');
    assert.equal(users.deletion().toQuery(), 'delete from "users"');
    assert.deepEqual(await ids(), [1, 2, 3, 4]);
  });

  twins('serves as a subquery', async (decorators) => {
    const users = usersWith(decorators);
    assert.deepEqual(await ids().whereIn('id', users.even()), [2, 4]);
    assert.deepEqual((await db.raw('SELECT max(id) FROM ? AS even', [users.even()])).rows, [{ max: 4 }]);
    assert.equal(sent.length, 2);
  });

  twins("joins its caller's transaction, and is rolled back with it", async (decorators) => {
    const users = usersWith(decorators);
    const transaction = db.transaction(async (trx) => {
      await users.insertion(5).transacting(trx);
      throw new Error('undo');
    });
    await assert.rejects(transaction, /undo/);
    assert.deepEqual(await ids(), [1, 2, 3, 4]);
  });

  twins('runs once when it is awaited untouched', async (decorators) => {
    const users = usersWith(decorators);
    await users.insertion(5);
    await users.insertion(6);
    assert.deepEqual(await ids(), [1, 2, 3, 4, 5, 6]);
  });

  twins('runs again when it is awaited again', async (decorators) => {
    const insertion = usersWith(decorators).insertion(5);
    await insertion;
    await insertion;
    assert.deepEqual(await ids(), [1, 2, 3, 4, 5, 5]);
  });

  twins('keeps its members after another of the same method was awaited untouched', async (decorators) => {
    const users = usersWith(decorators);
    assert.equal((await users.even()).length, 2);
    assert.deepEqual(await users.even().where('id', '>', 2), [{ id: 4 }]);
  });

  twins('runs at once when the method is async', async (decorators) => {
    assert.equal(await usersWith(decorators).deleteAll(), 4);
    assert.deepEqual(await ids(), []);
  });

  it('is built anew for a retry when it is awaited untouched', async () => {
    const users = usersWith(DECORATORS);
    assert.deepEqual(await users.flaky(), { one: 1 });
    assert.deepEqual({ built: users.built, sent: sent.length }, { built: 2, sent: 2 });
  });

  it("is retried by a class's policy when it is awaited untouched", async () => {
    @Retryable({ delay: 1 })
    class Counter {
      flaky() {
        return db.raw("SELECT (1 / nextval('tries'))::int AS one");
      }
    }
    assert.deepEqual((await new Counter().flaky()).rows, [{ one: 1 }]);
  });

  twins('is neither retried nor built again once the caller has changed it', async (decorators) => {
    const users = usersWith(decorators);
    await assert.rejects(async () => users.flaky().where({ id: 1 }), { code: '22012' });
    assert.deepEqual({ built: users.built, sent: sent.length }, { built: 1, sent: 1 });
  });

  @Timeout('50ms')
  class Reports {
    slow() {
      return db.select(db.raw('pg_sleep(0.5)'));
    }
  }

  it('times out when it is awaited untouched', async () => {
    await assert.rejects(async () => new Reports().slow(), TimeoutError);
  });

  it('has no limit once the caller has changed it', async () => {
    assert.equal((await new Reports().slow().limit(1)).length, 1);
  });
});

import assert from 'node:assert/strict';
import { after, before, beforeEach, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { currentAttempt, Retryable } from 'nestjs-timebox';
import postgres from 'postgres';
import { startPostgres, type Postgres } from '../../support/postgres.js';
import { describeWith } from '../support/describe-with.js';
import { twins, type Decorators } from '../support/twins.js';

describeWith('postgres', 'initdb')('a query of postgres.js, which is a lazy subclass of Promise', () => {
  let server: Postgres;
  let sql: postgres.Sql;
  const ids = async () => (await sql`select id from users order by id`).map(({ id }) => id);

  before(async () => {
    server = await startPostgres();
    sql = postgres(server.url);
    await sql`create table users (id int)`;
  });
  beforeEach(() => sql`truncate users; insert into users values (1), (2), (3)`.simple());
  after(() => sql.end().then(server.stop));

  function users({ Timeout }: Decorators) {
    @Timeout('1m')
    class Users {
      deletion() {
        return sql`delete from users`;
      }
    }
    return new Users();
  }

  twins('runs only as a part of the query in which it is a fragment', async (decorators) => {
    const fragment = users(decorators).deletion();
    await delay(20);
    await sql`${fragment} where id = 3`;
    assert.deepEqual(await ids(), [1, 2]);
  });

  twins('does not run until it is awaited', async (decorators) => {
    const query = users(decorators).deletion();
    await delay(20);
    assert.deepEqual(await ids(), [1, 2, 3]);
    assert.equal((await query).count, 3);
  });

  it('is retried when it is awaited untouched', async () => {
    class Sums {
      @Retryable({ delay: 0 })
      quotient() {
        return sql`select 6 / ${currentAttempt() - 1}::int as n`;
      }
    }
    assert.equal((await new Sums().quotient())[0].n, 6);
  });
});

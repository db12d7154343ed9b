import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import mongoose from 'mongoose';
import { DECORATORS, type Decorators, twins } from '../support/twins.js';

const ADA = { name: 'Ada' };

/** No server is needed: a hook notes each query that begins to run, and answers in the server's place. */
function usersWith({ Retryable, Timeout }: Decorators, { failures = 0 } = {}) {
  const ran: unknown[] = [];
  const answer = (query: unknown) => {
    if (ran.push(query) <= failures) throw new Error('not primary');
    throw mongoose.skipMiddlewareFunction([ADA]);
  };
  const schema = new mongoose.Schema(
    { name: String },
    { autoCreate: false, autoIndex: false, bufferCommands: false },
  );
  schema.pre('find', function () {
    answer(this.getFilter());
  });
  const User = new mongoose.Mongoose().model('User', schema);

  @Timeout('10s')
  class Users {
    all() {
      return User.find();
    }

    @Retryable({ delay: 1 })
    retried() {
      return User.find();
    }

    report() {
      return User.aggregate().match(ADA);
    }
  }
  return { users: new Users(), ran };
}

describe('a Mongoose query that a decorated method returns', () => {
  twins('runs nothing if it is never awaited', async (decorators) => {
    const { users, ran } = usersWith(decorators);
    void users.all();
    void users.all();
    await nextTurn();
    assert.deepEqual(ran, []);
  });

  twins('is a Query, with its members', (decorators) => {
    const query = usersWith(decorators).users.all();
    assert.ok(query instanceof mongoose.Query);
    assert.deepEqual(query.where(ADA).limit(5).getOptions(), { limit: 5 });
    assert.deepEqual(query.getFilter(), ADA);
  });

  twins('runs once, with the conditions that the caller adds', async (decorators) => {
    const { users, ran } = usersWith(decorators);
    assert.deepEqual(await users.all().where(ADA).lean(), [ADA]);
    assert.deepEqual(ran, [ADA]);
  });

  twins('runs once through exec()', async (decorators) => {
    const { users, ran } = usersWith(decorators);
    assert.deepEqual(await users.all().exec(), [ADA]);
    assert.deepEqual(ran, [{}]);
  });

  // A Query is an async iterable as well as a thenable.
  twins('gives its documents at each call that is awaited untouched', async (decorators) => {
    const { users, ran } = usersWith(decorators);
    assert.deepEqual([await users.all(), await users.all()], [[ADA], [ADA]]);
    assert.deepEqual(ran, [{}, {}]);
  });

  twins('can still be iterated', (decorators) => {
    assert.equal(typeof usersWith(decorators).users.all()[Symbol.asyncIterator], 'function');
  });

  twins('takes further stages if it is an aggregation', (decorators) => {
    const { users } = usersWith(decorators);
    assert.deepEqual(users.report().limit(1).pipeline(), [{ $match: ADA }, { $limit: 1 }]);
  });

  twins('is not retried once the caller has changed it', async (decorators) => {
    const { users, ran } = usersWith(decorators, { failures: 1 });
    await assert.rejects(async () => users.retried().where(ADA), /not primary/);
    assert.deepEqual(ran, [ADA]);
  });

  it('is built anew for a retry, since Mongoose runs no query twice', async () => {
    const { users, ran } = usersWith(DECORATORS, { failures: 2 });
    assert.deepEqual(await users.retried(), [ADA]);
    assert.deepEqual(ran, [{}, {}, {}]);
  });
});

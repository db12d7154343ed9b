import assert from 'node:assert/strict';
import { after, before, beforeEach, it } from 'node:test';
import { Retryable, Timeout, TimeoutError } from 'nestjs-timebox';
import { type Postgres, startPostgres } from '../../support/postgres.js';
import { describeWith } from '../support/describe-with.js';
import { openPrisma } from '../support/prisma.js';
import { type Decorators, twins } from '../support/twins.js';

// node:test fails a test that leaves an unhandled rejection, so each of these also checks that there is none.
describeWith('postgres', 'initdb')('a Prisma query that a decorated method returns', () => {
  let postgres: Postgres;
  let prisma: Awaited<ReturnType<typeof openPrisma>>;

  before(async () => {
    postgres = await startPostgres();
    // With one connection, a query is answered only after any that was begun before it.
    prisma = await openPrisma(postgres.url, { max: 1 });
  });
  after(async () => {
    await prisma.$disconnect();
    await postgres.stop();
  });
  beforeEach(() =>
    prisma.$transaction([
      prisma.$executeRaw`TRUNCATE "User", "Post"`,
      prisma.user.create({
        data: { id: 1, email: 'ada@example.test', posts: { create: { id: 1, title: 'Notes' } } },
      }),
    ]),
  );

  async function ids() {
    await prisma.$queryRaw`SELECT 1`;
    return (await prisma.user.findMany({ orderBy: { id: 'asc' } })).map(({ id }) => id);
  }

  function usersWith({ Retryable, Timeout }: Decorators) {
    @Timeout('10s')
    class Users {
      built = 0;

      creation(id: number) {
        return prisma.user.create({ data: { id, email: `${id}@example.test` } });
      }

      @Retryable({ delay: 1 })
      retriedCreation(id: number) {
        this.built++;
        return prisma.user.create({ data: { id, email: `${id}@example.test` } });
      }

      rawCreation(id: number) {
        return prisma.$executeRaw`INSERT INTO "User" VALUES (${id}, ${`${id}@example.test`})`;
      }

      byId(id: number) {
        return prisma.user.findUnique({ where: { id } });
      }

      model() {
        return prisma.user;
      }

      client() {
        return prisma;
      }
    }
    return new Users();
  }

  for (const method of ['creation', 'retriedCreation', 'rawCreation'] as const) {
    twins(`is rolled back with the rest of a $transaction, from ${method}()`, async (decorators) => {
      const users = usersWith(decorators);
      const [batch] = await Promise.allSettled([
        (async () => prisma.$transaction([users[method](2), users[method](1)]))(),
      ]);
      assert.deepEqual(await ids(), [1]);
      assert.match(batch.status === 'rejected' ? batch.reason.message : 'committed', /unique constraint/i);
    });
  }

  twins('is committed with the rest of a $transaction, which gives its result', async (decorators) => {
    const users = usersWith(decorators);
    const created = await prisma.$transaction([users.creation(2), users.creation(3)]);
    assert.deepEqual(created, [
      { id: 2, email: '2@example.test' },
      { id: 3, email: '3@example.test' },
    ]);
    assert.deepEqual(await ids(), [1, 2, 3]);
  });

  twins('is not built again when its $transaction fails', async (decorators) => {
    const users = usersWith(decorators);
    await assert.rejects(async () => prisma.$transaction([users.retriedCreation(1)]), { code: 'P2002' });
    assert.equal(users.built, 1);
  });

  twins('runs nothing if it is never awaited', async (decorators) => {
    const users = usersWith(decorators);
    void users.creation(2);
    void users.creation(3);
    assert.deepEqual(await ids(), [1]);
  });

  twins('leads on to a relation', async (decorators) => {
    const users = usersWith(decorators);
    assert.equal((await users.byId(1))?.email, 'ada@example.test');
    assert.deepEqual(await users.byId(1).posts({ select: { title: true } }), [{ title: 'Notes' }]);
  });

  twins('runs once however often it is awaited', async (decorators) => {
    const creation = usersWith(decorators).creation(2);
    assert.equal(await creation, await creation);
    assert.deepEqual(await ids(), [1, 2]);
  });

  twins("hands Prisma's own error to catch() and finally()", async (decorators) => {
    const users = usersWith(decorators);
    assert.equal(await users.creation(1).catch((error) => error.code), 'P2002');
    await assert.rejects(
      users.creation(1).finally(() => undefined),
      { code: 'P2002' },
    );
  });

  twins('is told apart from the client and its models, which are proxies too', (decorators) => {
    const users = usersWith(decorators);
    assert.ok(users.client() === prisma);
    assert.ok(users.model() === prisma.user);
  });

  it('is built anew for a retry when it is awaited untouched', async () => {
    @Retryable({ delay: 1 })
    class Users {
      nextId = 1;

      creation() {
        return prisma.user.create({ data: { id: this.nextId++, email: 'new@example.test' } });
      }
    }
    assert.equal((await new Users().creation()).id, 2);
    assert.deepEqual(await ids(), [1, 2]);
  });

  it('times out when it is awaited untouched', async () => {
    @Timeout('50ms')
    class Reports {
      slow() {
        return prisma.$executeRaw`SELECT pg_sleep(0.5)`;
      }
    }
    await assert.rejects(async () => new Reports().slow(), TimeoutError);
  });
});

import assert from 'node:assert/strict';
import { after, before, it } from 'node:test';
import { PrismaPg } from '@prisma/adapter-pg';
import { detach, Retryable, TimeoutError, withTimeout } from 'nestjs-timebox';
import { bindPool } from 'nestjs-timebox/pg';
import pg from 'pg';
import { type Postgres, startPostgres } from '../../support/postgres.js';
import { PrismaClient } from '../generated/prisma/client.js';
import { describeWith } from '../support/describe-with.js';
import { openPrisma } from '../support/prisma.js';

type Find = (id: number) => Promise<{ id: number } | null>;

describeWith('postgres', 'initdb')("two callers' Prisma lookups in one tick, of which one times out", () => {
  let postgres: Postgres;
  let prisma: PrismaClient;
  let locker: pg.Client;

  before(async () => {
    postgres = await startPostgres();
    await (await openPrisma(postgres.url)).$disconnect();
    const pool = bindPool(new pg.Pool({ connectionString: postgres.url }));
    prisma = new PrismaClient({ adapter: new PrismaPg(pool, { disposeExternalPool: true }) });
    await prisma.user.createMany({ data: [1, 2].map((id) => ({ id, email: `${id}@example.test` })) });
    locker = new pg.Client(postgres.url);
    await locker.connect();
  });
  after(async () => {
    await Promise.all([prisma.$disconnect(), locker.end()]);
    await postgres.stop();
  });

  // Each awaits its query, because Prisma sends none before that.
  const findUnique: Find = async (id) => await prisma.user.findUnique({ where: { id } });
  const findFirst: Find = async (id) => await prisma.user.findFirst({ where: { id } });

  /** Gives what a caller with no limit gets, its user's id or the code of Prisma's error. The table is locked until the limit passes. */
  async function bystanderGets(hasty: Find, patient: Find, first: 'hasty' | 'patient' = 'hasty') {
    await locker.query('BEGIN; LOCK TABLE "User"');
    const standBy = () =>
      patient(2).then(
        (user) => user?.id,
        (error: { code: string }) => error.code,
      );
    const early = first === 'patient' ? standBy() : undefined;
    const limited = withTimeout('100ms', () => hasty(1));
    const bystander = early ?? standBy();
    try {
      await assert.rejects(limited, TimeoutError);
    } finally {
      await locker.query('COMMIT');
    }
    return bystander;
  }

  it('fail together with findUnique, whose merged query belongs to the first caller', async () => {
    assert.equal(await bystanderGets(findUnique, findUnique), 'TIMEOUT');
  });

  it('do not fail together if the first caller is the one with no limit', async () => {
    assert.equal(await bystanderGets(findUnique, findUnique, 'patient'), 2);
  });

  it('are kept apart when the caller with the limit uses findFirst', async () => {
    assert.equal(await bystanderGets(findFirst, findUnique), 2);
  });

  it('are kept apart when the bystander uses findFirst', async () => {
    assert.equal(await bystanderGets(findUnique, findFirst), 2);
  });

  it('spare the bystander when the caller with the limit detaches its lookup', async () => {
    assert.equal(await bystanderGets((id) => detach(() => findUnique(id)), findUnique), 2);
  });

  it('fail together when only the bystander detaches its lookup', async () => {
    assert.equal(await bystanderGets(findUnique, (id) => detach(() => findUnique(id))), 'TIMEOUT');
  });

  it('cost a bystander with @Retryable one more attempt', async () => {
    class Users {
      attempts = 0;

      @Retryable({ delay: 1 })
      find(id: number) {
        this.attempts++;
        return findUnique(id);
      }
    }
    const users = new Users();
    assert.equal(await bystanderGets(findUnique, (id) => users.find(id)), 2);
    assert.equal(users.attempts, 2);
  });
});

import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { describe, it } from 'node:test';
import { eventually } from '../../support/eventually.js';
import { describeWith } from '../support/describe-with.js';
import { recordKey, removeJob } from './support/jobs.js';
import { firstRun, PAIRS, SLACK, useReleases } from './support/releases.js';

describeWith('redis-server')('the earlier release and this one', () => {
  const redis = useReleases();

  describe('one after the other', { concurrency: true }, () => {
    for (const [from, to] of PAIRS) {
      it(`the ${to} one takes over tasks in every state that the ${from} one left`, async () => {
        const prefix = randomUUID();
        const field = (id: string, name: string) => redis.admin.hget(recordKey(prefix, id), name);
        const tasks = { storeTimeout: '20s', compensation: { maxAttempts: 2, delay: '4s' } };
        const writer = await redis.boot(from, {
          prefix,
          tasks,
          behaviour: { hangs: '^cut-off$', fails: '^(failed|retrying)$' },
        });
        const start = (id: string, timeout: number, kind = 'order') =>
          writer.tasks.start(kind, id, { timeout, data: { id } });
        const bulk = Array.from({ length: 2000 }, (_, index) => `b${index}`);
        // Only this release finds a task that has no job.
        const lost = to === 'new' ? ['lost'] : [];

        for (const id of ['failed', 'compensated', 'cut-off']) await start(id, 1);
        for (const id of ['far', 'completed', 'cancelled']) await start(id, 3_600_000);
        await writer.tasks.complete('order', 'completed');
        await writer.tasks.cancel('order', 'cancelled');
        for (let at = 0; at < bulk.length; at += 200)
          await Promise.all(bulk.slice(at, at + 200).map((id) => start(id, 1000, 'bulk')));
        await eventually(async () => (await field('failed', 'compensation')) === 'failed');
        await eventually(async () => (await field('compensated', 'compensation')) === 'done');
        await firstRun('order', 'cut-off', writer);
        await start('retrying', 1);
        await eventually(async () => (await field('retrying', 'failures')) === '1');
        for (const id of ['near', ...lost]) await start(id, 6000);
        await writer.kill();
        for (const id of lost) await removeJob({ admin: redis.admin, prefix }, id);
        const dueAt = new Map([['retrying', Number(await field('retrying', 'retryAt'))]]);
        for (const id of ['near', ...lost]) dueAt.set(id, Number(await field(id, 'deadline')));

        const reader = await redis.boot(to, { prefix, tasks, kinds: ['order', 'bulk'] });
        const bootedAt = Date.now();
        const statuses = await Promise.all(
          ['far', 'completed', 'cancelled', 'compensated'].map((id) => reader.tasks.status('order', id)),
        );
        assert.deepEqual(statuses, ['running', 'completed', 'cancelled', 'timed-out']);
        const { tasks: failed } = await reader.tasks.listFailed('order');
        assert.deepEqual(
          failed.map(({ id, data }) => [id, data]),
          [['failed', { id: 'failed' }]],
        );
        assert.match(failed[0].error, /declined/);
        for (const [id, due] of dueAt) {
          const { at } = await firstRun('order', id, reader);
          assert.ok(
            at >= due && at < Math.max(due, bootedAt) + SLACK,
            `${id} ran ${at - due} ms after its time`,
          );
        }
        await firstRun('order', 'cut-off', reader);
        const handled = (kind: string) =>
          reader.runs
            .filter((run) => run.kind === kind)
            .map(({ id }) => id)
            .sort();
        await eventually(() => handled('bulk').length >= bulk.length);
        assert.deepEqual(handled('bulk'), bulk.sort());
        assert.deepEqual(handled('order'), ['cut-off', ...dueAt.keys()].sort());

        assert.equal(await reader.tasks.retryFailed('order', 'failed'), true);
        assert.equal(await reader.tasks.extend('order', 'far', 100), true);
        for (const id of ['failed', 'far']) await firstRun('order', id, reader);
        for (const { id, data } of reader.runs) assert.deepEqual(data, { id });
      });
    }
  });
});

import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { describeWith } from '../support/describe-with.js';
import { commandAll, deploy, TOPOLOGIES, type Deployment, type Topology } from './support/deployment.js';
import { outcomeOf } from './support/instance.js';
import { setScene } from './support/scene.js';
import { untilAllWorks, untilHandled, untilStarted } from './support/working.js';

async function startWorkingPair(t: TestContext, topology: Topology) {
  const redis = await deploy(topology);
  t.after(() => redis.close());
  const scene = await setScene(t, redis);
  const [a, b] = await Promise.all([scene.start({ direct: true }), scene.start({ direct: true })]);
  await untilAllWorks(a, b);
  return { redis, a, b };
}

/** Over all servers. Redis counts the commands inside scripts too. */
async function perSecond(redis: Deployment, ms: number) {
  await commandAll(redis, 'CONFIG', 'RESETSTAT');
  const from = performance.now();
  await delay(ms);
  const stats = await commandAll(redis, 'INFO', 'stats');
  const rateOf = (name: string) => {
    const counts = stats.map((text) => Number(new RegExp(`${name}:(\\d+)`).exec(text)![1]));
    return Math.ceil((counts.reduce((sum, count) => sum + count) * 1000) / (performance.now() - from));
  };
  return { commands: rateOf('total_commands_processed'), errors: rateOf('total_error_replies') };
}

describeWith('redis-server')('a Redis that refuses', () => {
  describe('on', { concurrency: true }, () => {
    for (const topology of TOPOLOGIES) {
      it(`${topology}: over maxmemory, tasks are read and end in all three ways, and calls go on`, async (t) => {
        const { redis, a, b } = await startWorkingPair(t, topology);
        for (const id of ['paid', 'dropped']) await a.tasks.start('order', id, { timeout: '1h' });
        const due = await untilStarted(a, 2000);

        await commandAll(redis, 'CONFIG', 'SET', 'maxmemory', 1);
        assert.equal(await outcomeOf(a.tasks.start('order', 'new', { timeout: '1h' })), 'UNAVAILABLE');
        assert.equal(await b.tasks.status('order', 'paid'), 'running');
        assert.equal(await b.tasks.complete('order', 'paid'), true);
        assert.equal(await b.tasks.cancel('order', 'dropped'), true);
        assert.equal((await b.tasks.listFailed('order')).total, 0);
        assert.deepEqual(
          [await a.call('once', 'full'), await a.call('once', 'full')],
          ['ok', 'RATE_LIMITED'],
        );
        await untilHandled([due], a, b);
        const statuses = await Promise.all(
          ['paid', 'dropped', due, 'new'].map((id) => a.tasks.status('order', id)),
        );
        assert.deepEqual(statuses, ['completed', 'cancelled', 'timed-out', undefined]);

        await commandAll(redis, 'CONFIG', 'SET', 'maxmemory', 0);
        await untilAllWorks(a, b);
      });

      it(`${topology}: while writes are refused the stores back off, and then catch up`, async (t) => {
        const { redis, a, b } = await startWorkingPair(t, topology);
        const due = await Promise.all(Array.from({ length: 50 }, () => untilStarted(a, 1500)));

        await commandAll(redis, 'CONFIG', 'SET', 'min-replicas-to-write', 5);
        assert.equal(await outcomeOf(a.tasks.start('order', 'new', { timeout: '1h' })), 'UNAVAILABLE');
        assert.deepEqual([await a.call('once', 'refused'), await b.call('once', 'other')], ['ok', 'ok']);
        await delay(2000);
        const { commands, errors } = await perSecond(redis, 4000);
        const said = `Two instances caused ${commands} commands and ${errors} errors a second`;
        t.diagnostic(said);
        assert.ok(errors > 0 && errors < 80 && commands < 500, said);

        await commandAll(redis, 'CONFIG', 'SET', 'min-replicas-to-write', 0);
        await untilHandled(due, a, b);
        await untilAllWorks(a, b);
      });
    }
  });
});

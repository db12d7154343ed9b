import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { eventually } from '../../support/eventually.js';
import { startRedisCluster } from '../../support/redis-cluster.js';
import { command, type Address } from '../../support/redis-command.js';
import { startRedisSentinel } from '../../support/redis-sentinel.js';
import { startRedis } from '../../support/redis.js';
import { describeWith } from '../support/describe-with.js';
import { commandAll } from './support/deployment.js';
import { outcomeOf, type Instance } from './support/instance.js';
import { recordKey } from './support/jobs.js';
import { setScene } from './support/scene.js';
import { untilAllWorks, untilHandled } from './support/working.js';

const isPrimary = async (server: Address) =>
  (await command(server, 'INFO', 'replication')).includes('role:master');

/** Starts tasks and takes tokens from before `change` until after it. Gives the starts that were acknowledged. */
async function underLoad(instances: Instance[], change: () => Promise<void>) {
  const started: { id: string; at: number }[] = [];
  let loading = true;
  const loops = instances.map(async (instance) => {
    while (loading) {
      const id = randomUUID();
      const [outcome] = await Promise.all([
        outcomeOf(instance.tasks.start('order', id, { timeout: 500 })),
        instance.call('once', id),
        delay(10),
      ]);
      if (outcome === 'ok') started.push({ id, at: performance.now() });
    }
  });
  const fiftyMore = (from = started.length) => eventually(() => started.length >= from + 50);
  try {
    await fiftyMore();
    await change();
    await fiftyMore();
  } finally {
    loading = false;
    await Promise.all(loops);
  }
  return started;
}

describeWith('redis-server')('a change of primary under load', () => {
  describe('is followed by both stores', { concurrency: true }, () => {
    it('at SENTINEL FAILOVER, while the old primary still takes writes', async (t) => {
      const redis = await startRedisSentinel();
      t.after(redis.close);
      const scene = await setScene(t, { topology: 'Sentinel', ...redis });
      const [a, b] = await Promise.all([scene.start({ direct: true }), scene.start({ direct: true })]);
      await untilAllWorks(a, b);
      const [old, promoted] = redis.servers;
      let switchedAt = 0;

      const started = await underLoad([a, b], async () => {
        await redis.failover();
        switchedAt = performance.now();
        for (const instance of [a, b]) {
          await eventually(async () => {
            const id = randomUUID();
            await Promise.allSettled([
              instance.tasks.start('order', id, { timeout: '1h' }),
              instance.call('once', id),
            ]);
            return (await command<string[]>(promoted, 'KEYS', `*:${id}*`)).length === 2;
          });
        }
        assert.ok(await isPrimary(old), 'The stores moved only when the old primary was demoted');
      });

      const kept = new Set(await command<string[]>(promoted, 'KEYS', recordKey(scene.prefix, '*')));
      const isKept = ({ id }: { id: string }) => kept.has(recordKey(scene.prefix, id));
      const lost = started.filter((task) => !isKept(task));
      t.diagnostic(`${lost.length} of ${started.length} acknowledged starts were lost`);
      assert.deepEqual(
        lost.filter(({ at }) => at > switchedAt + 2000),
        [],
      );
      await untilHandled(
        started.filter(isKept).map(({ id }) => id),
        a,
        b,
      );
      await untilAllWorks(a, b);
    });

    it('at CLUSTER FAILOVER of every master, and no task is lost', async (t) => {
      const redis = await startRedisCluster();
      t.after(redis.close);
      const replicas = await Promise.all([...redis.servers].map(redis.replicate));
      const scene = await setScene(t, { topology: 'Cluster', ...redis });
      const [a, b] = await Promise.all([scene.start({ direct: true }), scene.start({ direct: true })]);
      await untilAllWorks(a, b);

      const started = await underLoad([a, b], async () => {
        for (const replica of replicas) {
          await command(replica, 'CLUSTER', 'FAILOVER');
          await eventually(() => isPrimary(replica));
          // An election that is called before all know of the last one's epoch fails.
          await eventually(async () => {
            const views = await commandAll(redis, 'CLUSTER', 'INFO');
            return new Set(views.map((view) => /cluster_current_epoch:(\d+)/.exec(view)![1])).size === 1;
          });
        }
      });

      await untilHandled(
        started.map(({ id }) => id),
        a,
        b,
      );
      await untilAllWorks(a, b);
    });

    it('when primary and replica swap behind one address, and no task is lost', async (t) => {
      const first = await startRedis(['--repl-diskless-sync-delay', '0']);
      t.after(first.close);
      const second = await startRedis(['--replicaof', first.host, String(first.port)]);
      t.after(second.close);
      await eventually(async () => (await command(first, 'INFO', 'replication')).includes('state=online'));
      const scene = await setScene(t, { topology: 'plain Redis', servers: [first], close: first.close });
      const [a, b] = await Promise.all([scene.start(), scene.start()]);
      await untilAllWorks(a, b);

      const started = await underLoad([a, b], async () => {
        await command(first, 'FAILOVER');
        await eventually(() => isPrimary(second));
        scene.serverProxies[0].retarget(second);
      });

      await untilHandled(
        started.map(({ id }) => id),
        a,
        b,
      );
      await untilAllWorks(a, b);
    });
  });
});

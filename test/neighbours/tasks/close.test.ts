import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { Cluster, type Redis } from 'ioredis';
import { eventually } from '../../support/eventually.js';
import { startRemote } from '../../tasks/remote.js';
import { describeWith } from '../support/describe-with.js';
import { deploy, onEachTopology } from './support/deployment.js';
import { outcomeOf } from './support/instance.js';
import { setScene } from './support/scene.js';
import { untilAllWorks, untilCompensating } from './support/working.js';

/** Well above what counts as prompt, so that a close that waits for it cannot pass. */
const tasks = { storeTimeout: 12_000 };
/** The command and socket timers of ioredis 5.4 outlive their connection, and hold the process for up to `storeTimeout`. */
const LEAVES_TIMERS = createRequire(import.meta.url)('ioredis/package.json').version.startsWith('5.4.');

async function assertPrompt(closing: Promise<unknown>): Promise<void> {
  assert.equal(await Promise.race([outcomeOf(closing), delay(5000, 'still closing', { ref: false })]), 'ok');
}

describeWith('redis-server')('app.close()', () => {
  onEachTopology((deployment) => {
    for (const [state, fault] of [
      ['down', 'cut'],
      ['silent', 'silence'],
    ] as const) {
      it(`is prompt when Redis has been ${state} since before the boot`, async (t) => {
        const scene = await setScene(t, deployment());
        scene.network[fault]();
        await assertPrompt((await scene.start({ tasks })).close());
      });

      it(`is prompt on an idle instance when Redis is ${state}`, async (t) => {
        const scene = await setScene(t, deployment());
        const [a, b] = await Promise.all([scene.start({ tasks }), scene.start({ tasks })]);
        await untilAllWorks(a, b);
        scene.network[fault]();
        await eventually(() => a.metric('state_store_down'));
        await assertPrompt(a.close());
      });

      it(`is prompt with operations and a handler in flight when Redis is ${state}, and the process ends`, async (t) => {
        const { prefix, proxied, network } = await setScene(t, deployment());
        const policies = { api: { rateLimit: { shared: true, limit: 100 } } };
        const remote = await startRemote({
          connection: proxied,
          prefix,
          tasks,
          policies,
          behaviour: { hangs: '' },
        });
        t.after(remote.kill);
        const run = outcomeOf(remote.runForever('order', 'running', { timeout: '1h' }));
        await remote.tasks.start('order', 'handled', { timeout: 1 });
        await eventually(
          async () => remote.runs.length > 0 && (await remote.tasks.status('order', 'running')),
        );

        network[fault]();
        const operations = [
          remote.tasks.start('order', 'late', { timeout: '1h' }),
          remote.tasks.complete('order', 'running'),
        ].map(outcomeOf);
        const call = remote.call('api');
        await assertPrompt(remote.closeApp());
        assert.deepEqual(await Promise.all([run, ...operations]), [
          'CANCELLED',
          'UNAVAILABLE',
          'UNAVAILABLE',
        ]);
        assert.match(await call, /^(ok|CANCELLED)$/);
        const exit = remote.release().then((code) => assert.equal(code, 0));
        await (LEAVES_TIMERS ? exit : assertPrompt(exit));
      });
    }
  });

  it('lets the process end while the look for stalled jobs has no answer', async (t) => {
    const redis = await deploy('plain Redis');
    t.after(() => redis.close());
    const { proxied, serverProxies } = await setScene(t, redis);
    const asked = serverProxies[0].silenceAfter(':stalled-check');
    const remote = await startRemote({ connection: proxied, recoverAfter: '1h' });
    t.after(remote.kill);
    await asked;
    await remote.closeApp();
    assert.equal(await Promise.race([remote.release(), delay(20_000, 'still alive', { ref: false })]), 0);
  });

  it("ends a cluster's connections that were made while those before them were still closing", async (t) => {
    const redis = await deploy('Cluster');
    t.after(() => redis.close());
    const scene = await setScene(t, redis);
    const connection = new Cluster(scene.proxied.nodes, { ...scene.proxied, lazyConnect: true });
    const clients: Cluster[] = [];
    const nodes: Redis[] = [];
    connection.duplicate = (...args) => {
      const client = Cluster.prototype.duplicate.apply(connection, args);
      clients.push(client.on('+node', (node) => nodes.push(node)));
      return client;
    };
    const a = await scene.start({ connection, only: 'tasks' });
    await untilCompensating(a);

    // As after a failed ready check. One connection ends at once, and so begins the next round; the others end late.
    const [commands] = clients;
    await Promise.all(commands.nodes().map((node) => node.ping()));
    const late = commands.nodes().slice(1);
    const ends = late.map((node) => node.disconnect.bind(node));
    for (const node of late) node.disconnect = () => undefined;
    commands.disconnect(true);
    await eventually(() => commands.status === 'ready');
    await Promise.all(commands.nodes().map((node) => node.ping()));
    for (const end of ends) end();
    await eventually(() => late.every(({ status }) => status === 'end'));

    await untilCompensating(a);
    await a.close();
    t.after(() => nodes.forEach((node) => node.disconnect()));
    await eventually(() => nodes.every(({ status }) => status === 'end'), 10_000);
  });
});

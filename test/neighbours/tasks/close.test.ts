import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { eventually } from '../../support/eventually.js';
import { startRemote } from '../../tasks/remote.js';
import { describeWith } from '../support/describe-with.js';
import { onEachTopology } from './support/deployment.js';
import { outcomeOf } from './support/instance.js';
import { setScene } from './support/scene.js';
import { untilAllWorks } from './support/working.js';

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
});

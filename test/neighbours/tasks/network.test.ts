import assert from 'node:assert/strict';
import { it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { eventually } from '../../support/eventually.js';
import { describeWith } from '../support/describe-with.js';
import { onEachTopology } from './support/deployment.js';
import { outcomeOf } from './support/instance.js';
import { setScene } from './support/scene.js';
import { never, untilAllWorks, untilHandled, untilSharing, untilStarted } from './support/working.js';

describeWith('redis-server')('faults of the network', () => {
  onEachTopology((deployment, topology) => {
    it('both stores replace connections that fall silent', async (t) => {
      const scene = await setScene(t, deployment());
      const [a, b] = await Promise.all([scene.start(), scene.start()]);
      await untilAllWorks(a, b);
      await a.tasks.start('order', 'watched', { timeout: '1h' });
      let running = false;
      const run = outcomeOf(
        a.tasks.run('order', 'watched', { timeout: '1h' }, () => ((running = true), never())),
      );
      await eventually(() => running);
      const pending = await untilStarted(a, 1000);

      scene.network.silenceOpen();
      await untilAllWorks(a, b);
      await untilHandled([pending], a, b);
      assert.equal(await b.tasks.cancel('order', 'watched'), true);
      assert.equal(await run, 'CANCELLED');
    });

    it('an instance that only waits for alarms compensates after its connections fall silent', async (t) => {
      const scene = await setScene(t, deployment());
      const idle = await scene.start({ only: 'tasks' });
      await untilHandled([await untilStarted(idle, 1)], idle);
      const starter = await scene.start({ only: 'tasks', direct: true });
      scene.network.silenceOpen();
      const id = await untilStarted(starter, 4000);
      await starter.close();
      await untilHandled([id], idle);
    });

    it("work is completed though Redis is away for 2 s as run's function returns", async (t) => {
      const scene = await setScene(t, deployment());
      const a = await scene.start();
      await untilStarted(a, 3_600_000);
      const result = await a.tasks.run('order', 'export', { timeout: '1m' }, () => {
        scene.network.cut();
        setTimeout(scene.network.restore, 2000);
        return 'file';
      });
      assert.deepEqual([result, await a.tasks.status('order', 'export')], ['file', 'completed']);
    });

    for (const outlasts of [true, false]) {
      it(`the stores pause between reconnections, with a run that ${outlasts ? 'outlasts' : 'ends in'} the outage`, async (t) => {
        const scene = await setScene(t, deployment());
        const [a, b] = await Promise.all([scene.start(), scene.start({ direct: true })]);
        await untilAllWorks(a, b);
        let running = false;
        const work = () => ((running = true), outlasts ? never() : delay(600).then(() => assert.fail()));
        const run = outcomeOf(a.tasks.run('order', 'watched', { timeout: '1h' }, work));
        await eventually(() => running);
        // Past the subscription.
        await delay(300);

        scene.network.cut();
        await delay(4000);
        const proxies = [...scene.serverProxies, ...scene.sentinelProxies];
        const refusals = proxies.reduce((sum, proxy) => sum + proxy.refusals(), 0);
        t.diagnostic(`${refusals} connections in 4 s`);
        assert.ok(refusals > 0 && refusals < 400, `${refusals} connections in 4 s`);

        scene.network.restore();
        await untilAllWorks(a, b);
        assert.equal(await b.tasks.cancel('order', 'watched'), true);
        assert.equal(await run, outlasts ? 'CANCELLED' : 'ERR_ASSERTION');
      });
    }

    for (const spent of [100, 90]) {
      it(`a pause of 400 ms admits only the rest of a quota of 100, of which others spent ${spent}`, async (t) => {
        const scene = await setScene(t, deployment());
        const spender = await scene.start({ only: 'state', direct: true, stateTimeout: 10_000 });
        const paused = await scene.start({ only: 'state', stateTimeout: 250 });
        await untilSharing(spender, paused);
        for (let count = 0; count < spent; count++) assert.equal(await spender.call('hundred'), 'ok');
        await eventually(async () => {
          if (await paused.metric('state_store_down')) return false;
          await paused.call('hundred');
          return !(await paused.metric('state_store_down'));
        });

        scene.network.silence();
        const calls = Promise.all(Array.from({ length: 100 }, () => paused.call('hundred')));
        const [outcomes] = await Promise.all([calls, delay(400)]);
        assert.equal(await paused.metric('state_store_down'), 1);
        scene.network.restore();
        const admitted = outcomes.filter((outcome) => outcome === 'ok').length;
        assert.ok(admitted <= 100 - spent && admitted >= (100 - spent) / 2, `${admitted} were admitted`);
      });
    }

    if (topology !== 'Sentinel') return;

    it('both stores boot on the next Sentinel when the first accepts and stays silent', async (t) => {
      const scene = await setScene(t, deployment());
      scene.sentinelProxies[0].silence();
      await untilAllWorks(...(await Promise.all([scene.start(), scene.start()])));
    });

    it('both stores reconnect through the next Sentinel when the first has fallen silent', async (t) => {
      const scene = await setScene(t, deployment());
      const [a, b] = await Promise.all([scene.start(), scene.start()]);
      await untilAllWorks(a, b);
      scene.sentinelProxies[0].silence();
      for (const proxy of scene.serverProxies) {
        proxy.cut();
        proxy.restore();
      }
      await untilAllWorks(a, b);
    });
  });
});

import assert from 'node:assert/strict';
import { it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { eventually } from '../../support/eventually.js';
import { command } from '../../support/redis-command.js';
import { describeWith } from '../support/describe-with.js';
import { onEachTopology } from './support/deployment.js';
import { recordKey, removeJob, repeatJob } from './support/jobs.js';
import { setScene } from './support/scene.js';
import { untilCompensating, untilHandled, untilSharing, untilStarted } from './support/working.js';

describeWith('redis-server')('messages that are lost or repeated', () => {
  onEachTopology((deployment) => {
    it('a task whose job was removed is compensated', async (t) => {
      const scene = await setScene(t, deployment());
      const a = await scene.start();
      await untilCompensating(a);
      const id = await untilStarted(a, 3000);
      await removeJob(scene, id);
      await untilHandled([id], a);
    });

    it('a message that comes again while its handler runs, even past recoverAfter, starts no second run', async (t) => {
      const scene = await setScene(t, deployment());
      const options = {
        recoverAfter: 4000,
        handle: ({ id }: { id: string }) => id === 'slow' && delay(6500),
      };
      const [a, b] = await Promise.all([scene.start(options), scene.start(options)]);
      await untilCompensating(a, b);
      await a.tasks.start('order', 'slow', { timeout: 1500 });
      await Promise.all([1500, 2500, 6500].map((after) => repeatJob(scene, 'slow', after)));
      await eventually(
        async () => (await scene.admin.hget(recordKey(scene.prefix, 'slow'), 'compensation')) === 'done',
      );
      assert.deepEqual(
        [...a.handled, ...b.handled].filter((id) => id === 'slow'),
        ['slow'],
      );
    });

    it("a breaker's message that comes again does not undo a later reset", async (t) => {
      const scene = await setScene(t, deployment());
      const [a, b] = await Promise.all([scene.start({ only: 'state' }), scene.start({ only: 'state' })]);
      const [server] = deployment().servers;
      const channel = `${scene.prefix}:state:changes:0`;
      const listener = new Redis(server.url);
      const heard: string[] = [];
      listener.on('message', (_, text: string) => heard.push(text));
      const hold = await listener
        .subscribe(channel)
        .then(() => untilSharing(a, b))
        .then(() => eventually(() => heard.find((text) => JSON.parse(text).type === 'hold')))
        .finally(() => listener.disconnect());

      await command(server, 'PUBLISH', channel, hold);
      // Messages keep their order, so the count of this one shows that the other has arrived.
      await command(server, 'PUBLISH', channel, 'junk');
      await eventually(() => b.metric('state_store_ignored_total'));
      assert.equal(b.timebox.breaker('switch').state, 'closed');
    });
  });
});

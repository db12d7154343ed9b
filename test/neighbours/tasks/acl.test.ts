import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe, it, type TestContext } from 'node:test';
import { sleep } from 'nestjs-timebox';
import { eventually } from '../../support/eventually.js';
import { describeWith } from '../support/describe-with.js';
import { commandAll, deploy, TOPOLOGIES, type Topology } from './support/deployment.js';
import { outcomeOf, type Instance, type InstanceOptions } from './support/instance.js';
import { removeJob } from './support/jobs.js';
import { setScene, type Scene } from './support/scene.js';
import {
  untilCompensating,
  untilHandled,
  untilHearing,
  untilSharing,
  untilStarted,
} from './support/working.js';

const prefix = 'timebox';
/** This file runs from copies at several depths. */
const docs = import.meta.url.replace(/^(.*)\/test\/neighbours\/.*$/, '$1/docs/');

function documentedUser(page: string) {
  const lines = readFileSync(new URL(page, docs), 'utf8').match(/^ACL SETUSER .*$/gm) ?? [];
  assert.equal(lines.length, 1, `${page} must have one ACL SETUSER line`);
  const [username, ...rules] = lines[0].split(/ +/).slice(2);
  return { username, rules, password: rules.find((rule) => rule.startsWith('>'))?.slice(1) };
}

/** Has two instances do `work` as a page's user, and fails if Redis denied them anything. */
async function asUserOf(
  t: TestContext,
  { topology, page, ...options }: Partial<InstanceOptions> & { topology: Topology; page: string },
  work: (a: Instance, b: Instance, scene: Scene) => Promise<void>,
) {
  const { username, password, rules } = documentedUser(page);
  const redis = await deploy(topology);
  t.after(() => redis.close());
  await commandAll(redis, 'ACL', 'SETUSER', username, ...rules);
  const scene = await setScene(t, redis);
  const start = () => scene.start({ prefix, login: { username, password }, ...options });
  try {
    const [a, b] = await Promise.all([start(), start()]);
    await work(a, b, scene);
    assert.match((await commandAll(redis, 'CLIENT', 'LIST')).join(), new RegExp(`user=${username} `));
    await Promise.all([a.close(), b.close()]);
  } finally {
    // A denial explains a failure of the work better than that failure does.
    const denials = (await commandAll<string[][]>(redis, 'ACL', 'LOG')).flat();
    assert.deepEqual(
      denials.map((entry) => entry[entry.indexOf('object') + 1]),
      [],
    );
  }
}

describeWith('redis-server')('the documented ACL', () => {
  describe('on', { concurrency: true }, () => {
    for (const topology of TOPOLOGIES) {
      it(`${topology}: allows all that tasks do`, async (t) => {
        let declines = true;
        const handle = ({ id }: { id: string }) => {
          if (id === 'declined' && declines) throw new Error('declined');
          return id === 'stuck' && declines && sleep(60_000);
        };
        const tasks = { compensation: { maxAttempts: 2, delay: 100, timeout: 2500 } };
        await asUserOf(
          t,
          { topology, page: 'task-store.md', only: 'tasks', tasks, handle },
          async (a, b, scene) => {
            await Promise.all([untilCompensating(a, b), untilHearing(a, b)]);
            for (const id of ['declined', 'stuck'])
              await a.tasks.start('order', id, { timeout: 1, data: { id } });
            for (const id of ['paid', 'dropped']) await a.tasks.start('order', id, { timeout: '1h' });
            assert.equal(await b.tasks.extend('order', 'paid', '2h'), true);
            assert.equal(await b.tasks.complete('order', 'paid'), true);
            assert.equal(await b.tasks.cancel('order', 'dropped'), true);
            assert.equal(await b.tasks.status('order', 'paid'), 'completed');
            assert.equal(await a.tasks.run('order', 'export', { timeout: '1h' }, () => 'file'), 'file');
            const swept = await untilStarted(a, 3000);
            await removeJob({ admin: scene.admin, prefix }, swept);
            await untilHandled([swept], a, b);

            await eventually(async () => (await b.tasks.listFailed('order')).tasks.length === 2);
            declines = false;
            a.handled.length = b.handled.length = 0;
            assert.equal(await b.tasks.retryFailed('order', 'declined'), true);
            await untilHandled(['declined'], a, b);
            scene.network.cut();
            scene.network.restore();
            await Promise.all([untilCompensating(a, b), untilHearing(a, b)]);
          },
        );
      });

      it(`${topology}: allows all that shared breakers and limits do`, async (t) => {
        await asUserOf(t, { topology, page: 'shared-state.md', only: 'state' }, async (a, b, scene) => {
          await untilSharing(a, b);
          const [first, second] = [a, b].map(({ timebox }) => timebox.breaker('fragile'));
          // Repeated, since an opening that arrives after its end is ignored.
          await eventually(async () => {
            await outcomeOf(a.timebox.run('fragile', () => Promise.reject(new Error('down'))));
            return second.state !== 'closed';
          });
          await eventually(async () => {
            await Promise.all([a.call('fragile'), b.call('fragile')]);
            return first.state === 'closed' && second.state === 'closed';
          });

          await a.call('queued');
          const leaving = new AbortController();
          const waiting = outcomeOf(
            b.timebox.run({ policy: 'queued', signal: leaving.signal }, async () => undefined),
          );
          const tokens = async () =>
            Number(await scene.admin.hget(`${prefix}:state:v1:rate:{queued}`, 'tokens'));
          await eventually(async () => (await tokens()) < 0);
          leaving.abort(new Error('left'));
          assert.equal(await waiting, 'left');
          await eventually(async () => (await tokens()) >= 0);

          await scene.admin.set(`${prefix}:state:v1:rate:{hundred}`, 'of another type');
          await a.call('hundred');
          await eventually(() => a.metric('state_store_ignored_total'));
          scene.network.cut();
          scene.network.restore();
          await untilSharing(a, b);
        });
      });
    }
  });
});

import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { before, describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { eventually } from '../../support/eventually.js';
import type { Remote } from '../../tasks/remote.js';
import { describeWith } from '../support/describe-with.js';
import { firstRun, PAIRS, RELEASES, runsOf, SLACK, useReleases, type Release } from './support/releases.js';

describeWith('redis-server')('the earlier release and this one', () => {
  const redis = useReleases();

  describe('side by side', { concurrency: true }, () => {
    const prefix = randomUUID();
    let both: Record<Release, Remote>;
    before(async () => {
      const policies = {
        quota: { rateLimit: { shared: true, limit: 4, per: '1h' } },
        old: { circuitBreaker: { shared: true, window: { calls: 1 }, openFor: '1h' } },
        new: { circuitBreaker: { shared: true, window: { calls: 1 }, openFor: '1h' } },
      };
      const [old, next] = await Promise.all([
        redis.boot('old', { prefix, policies, kinds: ['old', 'either'], behaviour: { takes: 300 } }),
        redis.boot('new', {
          prefix,
          policies,
          kinds: ['new', 'either', 'handed-over'],
          behaviour: { takes: 300 },
        }),
      ]);
      both = { old, new: next };
    });

    for (const starter of RELEASES) {
      for (const changer of RELEASES) {
        for (const kind of [...RELEASES, 'either']) {
          it(`${starter} starts, ${changer} extends and ends, ${kind} compensates: once, and on time`, async () => {
            const idOf = (name: string) => `${starter}-${changer}-${name}`;
            const { tasks } = both[changer];
            const start = (name: string, timeout: number) =>
              both[starter].tasks.start(kind, idOf(name), { timeout });
            const changes = {
              completed: (id: string) => tasks.complete(kind, id),
              cancelled: (id: string) => tasks.cancel(kind, id),
              later: (id: string) => tasks.extend(kind, id, 7000),
              sooner: (id: string) => tasks.extend(kind, id, 1000),
              untouched: async () => true,
            };
            for (const [name, change] of Object.entries(changes)) {
              await start(name, name === 'sooner' ? 3_600_000 : 5000);
              assert.equal(await change(idOf(name)), true);
            }

            for (const name of ['sooner', 'untouched', 'later']) {
              const { at } = await firstRun(kind, idOf(name), both.old, both.new);
              const late =
                at - Number(await redis.admin.hget(`${prefix}:{${kind}}:task:${idOf(name)}`, 'deadline'));
              assert.ok(late >= 0 && late < SLACK, `${name} ran ${late} ms after its deadline`);
            }
            const counts = Object.keys(changes).map(
              (name) => runsOf(kind, idOf(name), both.old, both.new).length,
            );
            assert.deepEqual(counts, [0, 0, 1, 1, 1]);
          });
        }
      }
    }

    for (const [first, second] of PAIRS) {
      it(`the ${second} one leaves a task to a running handler of the ${first} one, until that dies`, async () => {
        const kind = `held-by-${first}`;
        const holder = await redis.boot(first, {
          prefix,
          kinds: [kind],
          behaviour: { hangs: '' },
          tasks: { compensation: { timeout: '2m' } },
        });
        for (const starter of RELEASES) await both[starter].tasks.start(kind, starter, { timeout: 1 });
        await eventually(() => holder.runs.length === 2);
        const heir = await redis.boot(second, { prefix, kinds: [kind] });
        // Longer than recoverAfter, and several sweeps.
        await delay(7000);
        assert.deepEqual([heir.runs, holder.runs.length], [[], 2]);
        await holder.kill();
        for (const id of RELEASES) await firstRun(kind, id, heir);
      });

      it(`a breaker that opens on the ${first} one opens on the ${second} one, which can reset both`, async () => {
        assert.equal(await both[second].call(first), 'ok');
        await eventually(async () => (await both[first].call(first, true)) === 'CIRCUIT_OPEN');
        await eventually(async () => (await both[second].call(first)) === 'CIRCUIT_OPEN');
        await both[second].breaker(first, 'reset');
        await eventually(async () => (await both[first].breaker(first)) === 'closed');
      });

      it(`a cancellation by the ${first} one aborts a run on the ${second} one`, async () => {
        const run = assert.rejects(both[second].runForever('either', `run-${first}`, { timeout: '1h' }), {
          code: 'CANCELLED',
        });
        await eventually(() => both[first].tasks.cancel('either', `run-${first}`));
        await run;
      });
    }

    it('what old instances start and extend after the last old handler has stopped is compensated on time', async () => {
      const kind = 'handed-over';
      const last = await redis.boot('old', { prefix, kinds: [kind] });
      const { tasks } = both.old;
      await tasks.start(kind, 'before', { timeout: 4000 });
      await both.new.tasks.start(kind, 'extended', { timeout: '1h' });
      await last.closeApp();
      await tasks.extend(kind, 'extended', 1000);
      const ids = ['before', 'extended'];
      // Spread out, so that one pass over the old jobs cannot find them all.
      for (let index = 0; index < 8; index++) {
        await tasks.start(kind, `after-${index}`, { timeout: 500 });
        ids.push(`after-${index}`);
        await delay(1000);
      }
      for (const id of ids) {
        const { at } = await firstRun(kind, id, both.new, last);
        const late = at - Number(await redis.admin.hget(`${prefix}:{${kind}}:task:${id}`, 'deadline'));
        assert.ok(late >= 0 && late < SLACK, `${id} ran ${late} ms after its deadline`);
        assert.equal(runsOf(kind, id, both.new, last).length, 1);
      }
    });

    it('a rate limit is one quota', async () => {
      const outcomes = [];
      for (const release of [...RELEASES, ...RELEASES, ...RELEASES])
        outcomes.push(await both[release].call('quota'));
      assert.deepEqual(outcomes, ['ok', 'ok', 'ok', 'ok', 'RATE_LIMITED', 'RATE_LIMITED']);
    });
  });
});

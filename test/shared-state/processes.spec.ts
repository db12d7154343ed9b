import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { afterEach, expect, it } from '@jest/globals';
import { describeWith } from '../support/binaries.js';
import { useRedis } from './instances.js';

describeWith('redis-server')('three processes under a shared limit of 100 a second', () => {
  const context = useRedis();
  let children: ChildProcess[] = [];
  afterEach(() => children.forEach((child) => child.kill('SIGKILL')));

  it.each([{ maxWait: 0 }, { maxWait: 200 }, { maxWait: 0, onCredit: true }])(
    'admit 100 a second with %j, and end by themselves',
    async (variant) => {
      const options = JSON.stringify({ store: context.store(), ...variant });
      children = [1, 2, 3].map(() =>
        fork(new URL('instance.mjs', import.meta.url), [options], { execArgv: [] }),
      );
      const exits = children.map((child) => once(child, 'exit'));
      const next = () => Promise.all(children.map(async (child) => (await once(child, 'message'))[0]));
      const crash = Promise.race(exits).then(() =>
        Promise.reject(new Error('An instance ended before it was ready')),
      );
      await Promise.race([next(), crash]);
      const from = Date.now() + 100;
      for (const child of children) child.send({ from, to: from + 4000 });
      const times: number[] = (await next()).flat();

      // The bucket starts full, so the rate is taken after the first second, and the total has that burst on top.
      const rate = times.filter((time) => time >= from + 1000 && time < from + 4000).length / 3;
      expect(rate).toBeGreaterThanOrEqual(90);
      expect(rate).toBeLessThanOrEqual(110);
      const debt = variant.onCredit ? 30 : 0;
      expect(times.length).toBeLessThanOrEqual(100 + (Math.max(...times) - from) / 10 + 1 + debt);
      expect((await Promise.all(exits)).map(([code]) => code)).toEqual([0, 0, 0]);
    },
  );
});

import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { redisTaskStore } from 'nestjs-timebox/redis';
import { rocketMqAlarms, type RocketMqAlarmsOptions } from 'nestjs-timebox/rocketmq';
import { closeApps } from '../support/app.js';
import { freePort } from '../support/free-port.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { storeContract } from '../tasks/contract.js';
import { startInstance } from '../tasks/instance.js';
import { freshPlace } from './places.js';
import { waitFor } from './probe.js';

/** The Redis store, with RocketMQ in place of BullMQ. */
export function storeOnRocketMq(): void {
  let redis: TestRedis;
  let count = 0;
  beforeAll(async () => void (redis = await startRedis()));
  afterEach(closeApps);
  afterAll(() => redis.close());

  const createStore = (changes: Partial<RocketMqAlarmsOptions> = {}) =>
    redisTaskStore({
      connection: redis.url,
      prefix: `test${count++}`,
      alarms: rocketMqAlarms({ ...freshPlace(), ...changes }),
    });

  it('wakes handlers by messages, and sweeps only where the endpoint or the topic is wrong', async () => {
    const play = async (changes: Partial<RocketMqAlarmsOptions>) => {
      const a = await startInstance({ store: createStore(changes) });
      const ids = Array.from({ length: 20 }, (_, n) => `${n}`);
      const began = performance.now();
      await Promise.all(ids.map((id) => a.tasks.start('order', id, { timeout: '2s' })));
      // The client takes three seconds to give a wrong place up.
      expect(performance.now() - began).toBeLessThan(2500);
      await waitFor(() => a.handled.length >= ids.length);
      expect(a.ids().sort()).toEqual(ids.sort());
      return (await a.metric('task_sweeps_total', { kind: 'order' })) ?? 0;
    };
    const places = [{}, { endpoints: `127.0.0.1:${await freePort()}` }, { topic: 'absent' }];
    expect(await Promise.all(places.map(play))).toEqual([0, 20, 20]);
  });

  describe('contract', () => storeContract(createStore));
}

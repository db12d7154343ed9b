import { afterAll, afterEach, beforeAll, expect, it } from '@jest/globals';
import { Cluster } from 'ioredis';
import { closeApps, until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { startRedisCluster, type TestCluster } from '../support/redis-cluster.js';
import { BREAKER, byKey, startInstance } from './instances.js';

describeWith('redis-server')('on a Redis Cluster', () => {
  let cluster: TestCluster;
  beforeAll(async () => void (cluster = await startRedisCluster()));
  afterEach(closeApps);
  afterAll(() => cluster.close());

  it('shares breakers and quotas, and recovers from the loss of a node', async () => {
    const connection = new Cluster(cluster.nodes, { lazyConnect: true, keyPrefix: 'app:' });
    const policy = {
      circuitBreaker: { ...BREAKER, key: byKey },
      rateLimit: { name: '{}', limit: 1, per: '1h', shared: true, key: byKey },
    };
    const start = () => startInstance(policy, { connection, timeout: '5s' });
    const [a, b] = [await start(), await start()];
    for (const key of 'abcdefghijkl')
      expect([await a.call(key), await b.call(key)]).toEqual(['ok', 'RATE_LIMITED']);
    await a.fail('first');
    await until(() => b.transitions().length === 1);
    expect([await b.call('first'), await a.metric('state_store_outages_total')]).toEqual(['CIRCUIT_OPEN', 0]);

    await cluster.servers[1].kill();
    for (const key of 'mnopqrstuvwx') expect(await a.call(key)).toBe('ok');
    expect(await a.metric('state_store_outages_total')).toBe(1);
    await cluster.servers[1].restart();
    await a.fail('second');
    await until(() => b.transitions().length === 2);
    expect(await b.call('second')).toBe('CIRCUIT_OPEN');
    expect(connection.status).toBe('wait');
  });
});

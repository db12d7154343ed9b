import { after, before, it, type TestContext } from 'node:test';
import { Redis } from 'ioredis';
import { freePort } from '../../support/free-port.js';
import { startRedis, type TestRedis } from '../../support/redis.js';
import { describeWith } from '../support/describe-with.js';
import { assertFailsAs } from './treatment.js';

function connect(t: TestContext, port: number, options = {}): Redis {
  const client = new Redis(port, '127.0.0.1', options).on('error', () => undefined);
  t.after(() => client.disconnect());
  return client;
}

describeWith('redis-server')('ioredis', () => {
  let redis: TestRedis;
  before(async () => (redis = await startRedis()));
  after(() => redis.close());

  it('a wrong command is not transient', async (t) => {
    await assertFailsAs('unknown', () => connect(t, redis.port).call('GET'));
  });

  it("a command's timeout is transient", async (t) => {
    await assertFailsAs('transient', () => connect(t, redis.port, { commandTimeout: 200 }).blpop('empty', 0));
  });

  it('a server that is down is transient, however the client gives up', async (t) => {
    const port = await freePort();
    for (const options of [
      { maxRetriesPerRequest: 0 },
      { enableOfflineQueue: false },
      { retryStrategy: () => null },
    ]) {
      await assertFailsAs('transient', () => connect(t, port, options).get('tea'));
    }
  });

  it('a write to a primary that has become a replica is transient', async (t) => {
    const client = connect(t, redis.port);
    await client.replicaof('127.0.0.1', await freePort());
    await assertFailsAs('transient', () => client.set('tea', 1));
  });
});

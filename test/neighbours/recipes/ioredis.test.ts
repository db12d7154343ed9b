import assert from 'node:assert/strict';
import { it, type TestContext } from 'node:test';
import { Redis, type RedisOptions } from 'ioredis';
import { TimeoutError, withTimeout } from 'nestjs-timebox';
import { startRedis } from '../../support/redis.js';
import { describeWith } from '../support/describe-with.js';
import { MAY_HANG } from '../support/twins.js';

/** A client whose server has gone, and what brings that back. */
async function offline(t: TestContext, options: Pick<RedisOptions, 'enableOfflineQueue'>) {
  const server = await startRedis();
  const redis = new Redis(server.url, { maxRetriesPerRequest: null, retryStrategy: () => 20, ...options });
  t.after(() => (redis.disconnect(), server.close()));
  redis.on('error', () => undefined);
  const next = (event: string) => new Promise((resolve) => redis.once(event, resolve));
  await next('ready');
  await Promise.all([next('close'), server.kill()]);
  return { redis, reconnect: () => Promise.all([next('ready'), server.restart()]) };
}

describeWith('redis-server')('an ioredis command that is given while the client is offline', () => {
  it('is sent after the reconnect, although it had timed out', MAY_HANG, async (t) => {
    const { redis, reconnect } = await offline(t, {});
    await assert.rejects(
      withTimeout(20, () => redis.incr('charges')),
      TimeoutError,
    );
    await reconnect();
    assert.equal(await redis.get('charges'), '1');
  });

  it('fails at once and is never sent with enableOfflineQueue: false', MAY_HANG, async (t) => {
    const { redis, reconnect } = await offline(t, { enableOfflineQueue: false });
    await assert.rejects(
      withTimeout('1m', () => redis.incr('charges')),
      /enableOfflineQueue/,
    );
    await reconnect();
    assert.equal(await redis.get('charges'), null);
  });
});

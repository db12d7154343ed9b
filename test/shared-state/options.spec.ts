import { inspect } from 'node:util';
import { afterEach, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Redis } from 'ioredis';
import { CircuitBreaker, TimeboxConfigError } from 'nestjs-timebox';
import { redisStateStore } from 'nestjs-timebox/redis';
import { closeApps, startApp, until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { BREAKER, useRedis } from './instances.js';

afterEach(closeApps);

@Injectable()
class Api {
  @CircuitBreaker({ ...BREAKER, name: 'api' })
  async call() {
    return Promise.resolve('ok');
  }
}

it('stops the boot for shared: true with no store', async () => {
  await expect(startApp({ providers: [Api] })).rejects.toThrow(/Api.call: circuitBreaker .* no stateStore/);
  const policies = { unused: { rateLimit: { limit: 1, shared: true } } };
  await expect(startApp({ timebox: { policies } })).rejects.toThrow(/'unused': rateLimit .* no stateStore/);
});

it('refuses to configure shared: true with no store', async () => {
  const { timebox } = await startApp({ timebox: { policies: { api: { circuitBreaker: {} } } } });
  expect(() => timebox.configure({ api: { circuitBreaker: { shared: true } } })).toThrow(/no stateStore/);
});

it('works locally outside any module', async () => {
  expect(await new Api().call()).toBe('ok');
});

it.each([
  [{}, /connection .* is missing/],
  [{ connection: '' }, /neither redis/],
  [{ connection: { host: undefined, password: 'secret' } }, /no host/],
  [{ connection: 'redis://:secret@127.0.0.1:port' }, /not a valid URL/],
  [{ connection: 'http://:secret@127.0.0.1' }, /neither redis/],
  [{ connection: { host: 'redis://:secret@127.0.0.1' } }, /connection.host/],
  [{ connection: { host: '127.0.0.1', port: NaN, password: 'secret' } }, /connection.port/],
  [{ url: 'redis://:secret@127.0.0.1' }, /unknown option 'url'/],
  ['redis://:secret@127.0.0.1', /such as \{ connection \}/],
  [{ connection: 'redis://127.0.0.1', localShare: 3 }, /localShare/],
  [{ connection: 'redis://127.0.0.1', prefix: '{}' }, /prefix/],
])('refuses %j, and quotes no password', async (options, message) => {
  const error = await Promise.resolve(options as never)
    .then(redisStateStore)
    .catch((thrown) => thrown);
  expect(error).toBeInstanceOf(TimeboxConfigError);
  expect(error.message).toMatch(message);
  expect(inspect(error)).not.toContain('secret');
});

describeWith('redis-server')('with Redis', () => {
  const context = useRedis();

  it('a decorated method knows what is open before its first call', async () => {
    const first = await context.start({ circuitBreaker: BREAKER });
    await first.fail();
    await until(() => context.admin.exists(`${context.prefix}:state:v1:breaker:{api}:open`));
    const stateStore = redisStateStore(context.store());
    const { app } = await startApp({ providers: [Api], timebox: { stateStore } });
    await expect(app.get(Api).call()).rejects.toMatchObject({ code: 'CIRCUIT_OPEN' });
  });

  it("the user's client gives its keyPrefix, and is left as it was", async () => {
    const connection = new Redis(context.redis.url, { keyPrefix: 'app:' });
    const options = { ...connection.options };
    const a = await context.start({ rateLimit: { limit: 1, per: '1h', shared: true } }, { connection });
    await a.call();
    await a.close();
    const found = await connection.exists(`${context.prefix}:state:v1:rate:{api}`);
    connection.disconnect();
    expect([found, connection.options]).toEqual([1, options]);
  });
});

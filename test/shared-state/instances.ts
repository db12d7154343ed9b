import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, beforeEach } from '@jest/globals';
import { Redis } from 'ioredis';
import type { PolicyOptions, TimeboxEvent } from 'nestjs-timebox';
import { redisStateStore, type RedisStateStoreOptions } from 'nestjs-timebox/redis';
import { closeApps, startApp } from '../support/app.js';
import { startRedis, type TestRedis } from '../support/redis.js';

/** An application with the policy `api`, whose key is a call's first argument. */
export async function startInstance(api: PolicyOptions, store: RedisStateStoreOptions) {
  const app = await startApp({ timebox: { stateStore: redisStateStore(store), policies: { api } } });
  const events: TimeboxEvent[] = [];
  app.timebox.events$.subscribe((event) => events.push(event));
  const target = app.timebox.wrap(
    {
      async call(_key?: string, fails = false) {
        await Promise.resolve();
        if (fails) throw new Error('down');
      },
    },
    'api',
  );
  return Object.assign(app, {
    breaker: api.circuitBreaker ? app.timebox.breaker('api') : undefined,
    transitions: () => events.flatMap((event) => (event.type === 'circuit' ? [event.state] : [])),
    call: (key?: string) => outcomeOf(target.call(key)),
    fail: (key?: string) => outcomeOf(target.call(key, true)),
  });
}

export const outcomeOf = (result: Promise<unknown>) =>
  result.then(
    () => 'ok',
    (error) => (error.code ?? error.message) as string,
  );

export const byKey = (key: unknown) => key as string;

/** One server for the suite, and a prefix for each test. */
export function useRedis() {
  const context = {
    redis: undefined as TestRedis,
    admin: undefined as Redis,
    prefix: '',
    /** The timeout is long, so that a busy machine is not taken for an outage. */
    store: (options: Partial<RedisStateStoreOptions> = {}): RedisStateStoreOptions => ({
      connection: context.redis.url,
      prefix: context.prefix,
      timeout: '5s',
      ...options,
    }),
    start: (api: PolicyOptions, options?: Partial<RedisStateStoreOptions>) =>
      startInstance(api, context.store(options)),
    async count(...commands: string[]) {
      const stats = await context.admin.info('commandstats');
      const calls = commands.map((name) => Number(new RegExp(`_${name}:calls=(\\d+)`).exec(stats)?.[1] ?? 0));
      return calls.reduce((sum, count) => sum + count);
    },
  };
  beforeAll(async () => {
    context.redis = await startRedis();
    context.admin = new Redis(context.redis.url, { retryStrategy: () => 20, maxRetriesPerRequest: null });
    context.admin.on('error', () => undefined);
  });
  beforeEach(() => void (context.prefix = randomUUID()));
  afterEach(closeApps);
  afterAll(async () => {
    context.admin.disconnect();
    await context.redis.close();
  });
  return context;
}

export const BREAKER = { shared: true, window: { calls: 1 }, openFor: '1m' };

import { afterEach, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  Bulkhead,
  CircuitBreaker,
  Fallback,
  RateLimit,
  remainingTime,
  Retryable,
  Timeout,
  UsePolicy,
} from 'nestjs-timebox';
import { closeApps, startApp } from '../support/app.js';

afterEach(closeApps);

const policies = {
  rescued: { fallback: { handler: 'rescue' } },
  guarded: { circuitBreaker: { minimumCalls: 1 } },
  spare: { fallback: { value: 'spare' } },
};

async function start(onClass: ClassDecorator, onRescue: MethodDecorator, rescue: () => unknown) {
  @Injectable()
  @onClass
  class Stock {
    @Fallback('rescue')
    async count(): Promise<unknown> {
      throw new Error('down');
    }

    @onRescue
    async rescue() {
      return rescue();
    }
  }
  const { app, timebox } = await startApp({ providers: [Stock], timebox: { policies } });
  return { stock: app.get(Stock), timebox };
}

it.each([
  ['decorator', Fallback('rescue')],
  ['named policy', UsePolicy('rescued')],
])("does not let a decorated fallback fall back to itself by its class's %s", async (_, onClass) => {
  let runs = 0;
  const { stock } = await start(onClass, Timeout('1m'), () => {
    if (++runs < 10) throw new Error('down too');
  });
  await expect(stock.count()).rejects.toThrow('down too');
  expect(runs).toBe(1);
});

it.each([
  ['breaker', CircuitBreaker({ name: 'stock', minimumCalls: 1 })],
  ['named policy', UsePolicy('guarded')],
  ['rate limit', RateLimit({ name: 'stock', limit: 1, per: '1h' })],
  ['bulkhead', Bulkhead({ name: 'stock', maxConcurrent: 1 })],
])("does not let its class's %s refuse a decorated fallback", async (_, onClass) => {
  const { stock } = await start(onClass, Timeout('1m'), () => 0);
  expect(await Promise.all([stock.count(), stock.count(), stock.count()])).toEqual([0, 0, 0]);
});

it("keeps its class's limit on a decorated fallback", async () => {
  const { stock } = await start(Timeout('2m'), Retryable(), () => Math.ceil(remainingTime() / 60_000));
  expect(await stock.count()).toBe(2);
});

it.each([
  ['decorator', Fallback({ value: 'spare' })],
  ['named policy', UsePolicy('spare')],
])('lets a fallback have a fallback by its own %s', async (_, onRescue) => {
  const { stock } = await start(Timeout('1m'), onRescue, () => Promise.reject(new Error('down too')));
  expect(await stock.count()).toBe('spare');
});

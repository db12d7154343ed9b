import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  aspectDecorator,
  CircuitBreaker,
  Detached,
  Fallback,
  remainingTime,
  sleep,
  Timeout,
  TimeoutError,
  UsePolicy,
  withTimeout,
  type Aspect,
  type JoinPoint,
  type TimeboxService,
} from 'nestjs-timebox';
import { appsOnFakeTime, outcomeAfter } from '../support/fake-time.js';

const start = appsOnFakeTime();
const toCached = { fallback: { handler: 'cached' } };
const listed = (timebox: TimeboxService) => timebox.describe().map(({ operation }) => operation);

/** It stops throwing in the end, so that a fallback which is its own fails the test and does not hang it. */
class Failing {
  runs = 0;

  fail(): string {
    if (++this.runs < 10) throw new Error('down too');
    return 'too often';
  }
}

@Injectable()
@Timeout('1s')
class Prices extends Failing {
  async find(): Promise<unknown> {
    throw new Error('down');
  }

  async cached(): Promise<unknown> {
    return this.fail();
  }

  async limit(): Promise<number> {
    return remainingTime();
  }
}

describe('a fallback that configure names', () => {
  it('runs once', async () => {
    const { it, timebox } = await start(Prices);
    timebox.configure({ 'Prices.*': toCached });
    await expect(it.find()).rejects.toThrow('down too');
    expect(it.runs).toBe(1);
  });

  it.each([
    ['its class', 'Stock.*'],
    ['its named policy', 'db'],
    ['its own name', 'Stock.cached'],
  ])('runs once if it is decorated, and the key is %s', async (_, key) => {
    @Injectable()
    class Stock extends Failing {
      @UsePolicy('db') async cached() {
        return this.fail();
      }
    }
    const policies = { db: { fallback: { value: 'spare' } } };
    const { it, timebox } = await start(Stock, { timebox: { policies } });
    timebox.configure({ [key]: toCached });
    await expect(it.cached()).rejects.toThrow('down too');
    expect(it.runs).toBe(1);
  });

  it("loses its class's policies, and gets them back when the change is dropped", async () => {
    const { it, timebox } = await start(Prices);
    const look = async () => [await it.limit(), listed(timebox).includes('Prices.limit')];
    expect(await look()).toEqual([1000, true]);
    timebox.configure({ 'Prices.find': { fallback: { handler: 'limit' } } });
    expect(await look()).toEqual([Infinity, false]);
    timebox.configure({ 'Prices.find': null });
    expect(await look()).toEqual([1000, true]);
  });

  it("is left alone by its class's @Detached, even where an aspect and an override cover it", async () => {
    class Pass implements Aspect {
      around(call: JoinPoint) {
        return call.proceed();
      }
    }
    @Injectable()
    @Detached()
    @(aspectDecorator(Pass)())
    class Mail {
      async send() {}
      async cached() {
        return remainingTime();
      }
    }
    const overrides = { 'Mail.*': { timeout: '1m' } };
    const { it, timebox } = await start(Mail, { providers: [Pass], timebox: { overrides } });
    expect(await withTimeout(50, () => it.cached())).toBe(60_000);
    timebox.configure({ 'Mail.send': toCached });
    expect(await withTimeout(50, () => it.cached())).toBe(50);
  });

  it('is refused while a key gives settings to that undecorated method, as at boot', async () => {
    const { timebox } = await start(Prices);
    timebox.configure({ 'Prices.cached': { timeout: 5 } });
    expect(() => timebox.configure({ 'Prices.find': toCached })).toThrow(
      "overrides['Prices.cached'] names no decorated method and no policy. It names a fallback",
    );
    timebox.configure({ 'Prices.find': toCached, 'Prices.cached': null });
    expect(listed(timebox)).not.toContain('Prices.cached');
  });

  it('meets no fault that was injected into its class before', async () => {
    const { it, timebox } = await start(Prices, { timebox: { faults: true } });
    timebox.injectFault('Prices.*', { error: new Error('injected') });
    timebox.configure({ 'Prices.find': { fallback: { handler: 'limit' } } });
    expect(await it.find()).toBe(Infinity);
  });
});

describe("another class's fallback", () => {
  @Injectable()
  class Users {
    @UsePolicy('rescued') async load() {}
    async find() {}
  }

  @Injectable()
  @Timeout(10)
  class Orders {
    async find() {
      await sleep(100);
    }
  }

  const toFind = { fallback: { handler: 'find' } };

  it.each([
    ['a policy', { policies: { rescued: toFind } }],
    ['an override', { policies: { rescued: {} }, overrides: { 'Users.load': toFind } }],
  ])('that %s names leaves a method of the same name its @Timeout', async (_, timebox) => {
    const { it } = await start(Orders, { providers: [Users], timebox });
    expect(await outcomeAfter(10, it.find())).toBeInstanceOf(TimeoutError);
  });

  it('leaves the metrics of a class that has the same name', async () => {
    const Namesake = (() => {
      @Injectable()
      @Fallback('find')
      class Orders {
        async find() {}
      }
      return Orders;
    })();
    const { it, metric } = await start(Orders, { providers: [Namesake] });
    await outcomeAfter(10, it.find());
    expect(await metric('calls_total', { method: 'find', outcome: 'timeout' })).toBe(1);
  });
});

it('knows a fallback by a policy that is woven into another method only', async () => {
  @Injectable()
  @CircuitBreaker({ name: 'stock', minimumCalls: 1 })
  class Stock {
    async count(): Promise<unknown> {
      throw new Error('down');
    }
    async cached() {
      return 0;
    }
  }
  const weave = [{ classes: Stock, methods: 'count', use: [UsePolicy('rescued')] }];
  const { it } = await start(Stock, { timebox: { weave, policies: { rescued: toCached } } });
  expect(await it.count()).toBe(0);
});

it('lets the later of two equally exact keys win, even if it was given before', async () => {
  const { it, timebox } = await start(Prices);
  timebox.configure({ 'Prices.l*': { timeout: 1 }, 'Prices.*t': { timeout: 2 } });
  timebox.configure({ 'Prices.l*': { timeout: 3 } });
  expect(await it.limit()).toBe(3);
});

it('refuses a bulkhead with the name of shedding, as the boot does', async () => {
  const { timebox } = await start(Prices, { timebox: { shedding: {} } });
  const bulkhead = { name: 'requests', maxConcurrent: 1 };
  expect(() => timebox.configure({ 'Prices.find': { bulkhead } })).toThrow('shedding shows as the bulkhead');
});

describe('the second user of a name, with options of its own,', () => {
  const client = { limit: async () => remainingTime() };

  it('follows configure and faults in a wrapped object', async () => {
    const { timebox } = await start(Prices, { timebox: { faults: true } });
    const views = [10, 20].map((timeout) => timebox.wrap(client, { name: 'api', timeout }));
    const limits = () => Promise.all(views.map((view) => view.limit().catch(String)));
    expect(await limits()).toEqual([10, 20]);
    timebox.configure({ 'api.limit': { timeout: 30 } });
    expect(await limits()).toEqual([30, 30]);
    const undo = timebox.injectFault('api.limit', { error: new Error('injected') });
    expect(await limits()).toEqual(['Error: injected', 'Error: injected']);
    undo();
    expect(await limits()).toEqual([30, 30]);
  });

  it('follows configure in an executor', async () => {
    const { timebox } = await start(Prices);
    const [, second] = [10, 20].map((timeout) =>
      timebox.executor({ name: 'mail', maxConcurrent: 1, timeout }),
    );
    timebox.configure({ 'Timebox.mail': { timeout: 30 } });
    expect(await outcomeAfter(1, second.submit(remainingTime).result)).toBe(30);
  });

  it('keeps its settings, and says so, if a change does not fit its options', async () => {
    const { timebox, logs } = await start(Prices);
    await timebox.wrap(client, { name: 'api', bulkhead: { maxConcurrent: 1 } }).limit();
    const second = timebox.wrap(client, { name: 'api', timeout: 20 });
    await second.limit();
    timebox.configure({ 'api.limit': { bulkhead: { maxQueue: 5 } } });
    expect(await second.limit()).toBe(20);
    expect(logs.warn).toEqual([expect.stringContaining('api.limit keeps its earlier settings')]);
  });
});

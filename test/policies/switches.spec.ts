import { expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Post } from '@nestjs/common';
import { CircuitBreaker, Fallback, Retryable, sleep, Timeout, UsePolicy, withTimeout } from 'nestjs-timebox';
import { startApp } from '../support/app.js';
import { appsOnFakeTime, outcomeAfter } from '../support/fake-time.js';

const start = appsOnFakeTime();

@Injectable()
class Users {
  runs = 0;

  @Timeout(1)
  async find() {}

  @Timeout(1)
  async findAll() {}

  @UsePolicy('db')
  async save() {}

  @Fallback({ value: 'fallback' })
  @Retryable()
  @CircuitBreaker({ name: 'users', shared: false })
  @Timeout(10)
  async sync() {
    this.runs++;
    await sleep(100);
    throw new Error('down');
  }
}

@Controller()
@Timeout('1s')
class Orders {
  @Get()
  list() {}

  @Post()
  place() {}
}

const policies = { db: { timeout: 1 } };
const startWith = (overrides: any) =>
  start(Users, { controllers: [Orders], timebox: { policies, overrides } });
const settings = (timebox: any, policy: string, option: string) =>
  Object.fromEntries(timebox.describe().map((it: any) => [it.operation, it.policies[policy]?.[option]]));

it('lets the more exact key win, in whatever order, also over a later change', async () => {
  const { timebox } = await startWith({
    'Users.find': { timeout: 5 },
    'Users.find*': { timeout: 4 },
    'd*': { timeout: 6 },
    'Users.*': { timeout: 3 },
    '*': { timeout: 2 },
  });
  const expected = {
    'Users.find': 5,
    'Users.findAll': 4,
    'Users.save': 6,
    'Users.sync': 3,
    'Orders.list': 2,
  };
  expect(settings(timebox, 'timeout', 'duration')).toMatchObject(expected);
  timebox.configure({ 'Users.*': { timeout: 9 } });
  expect(settings(timebox, 'timeout', 'duration')).toMatchObject({ ...expected, 'Users.sync': 9 });
  timebox.configure({ 'Users.*': null });
  expect(settings(timebox, 'timeout', 'duration')).toMatchObject(expected);
});

it('turns on no retry for an unsafe handler, and nothing for a function, through a *', async () => {
  const { timebox } = await startWith({ '*': { retry: { maxAttempts: 7 }, bulkhead: { maxConcurrent: 1 } } });
  expect(settings(timebox, 'retry', 'maxAttempts')).toMatchObject({
    'Orders.list': 7,
    'Orders.place': undefined,
  });
  expect(
    await outcomeAfter(1, Promise.all([1, 2].map((n) => withTimeout(5, () => sleep(1).then(() => n))))),
  ).toEqual([1, 2]);
});

it('refuses a key that matches nothing', async () => {
  const { timebox } = await startWith({});
  expect(() => timebox.configure({ 'User.*': {} })).toThrow("overrides['User.*'] names no decorated method");
  expect(() => timebox.configure({ 'Renamed.find': {} })).toThrow("set the bundler's keepNames");
  await expect(startApp({ timebox: { overrides: { '*.get': {} } } })).rejects.toThrow(
    "overrides['*.get'] names no",
  );
});

it('turns off every policy but fallback with enabled: false, and keeps breakers and executors to be asked for', async () => {
  const overrides = { 'Users.sync': { circuitBreaker: { shared: true } } };
  const { it, timebox } = await start(Users, { timebox: { enabled: false, policies, overrides } });
  timebox.breaker('users').open();
  const call = it.sync();
  expect([await outcomeAfter(99, call), await outcomeAfter(1, call), it.runs]).toEqual([
    'pending',
    'fallback',
    1,
  ]);
  expect(
    await outcomeAfter(
      100,
      withTimeout(1, () => sleep(100)),
    ),
  ).toBeUndefined();
  expect(timebox.describe().flatMap((each) => Object.keys(each.policies))).toEqual(['fallback']);
  const executor = timebox.executor({ name: 'mail', maxConcurrent: 1 });
  expect([1, 2].map(() => executor.submit(() => sleep(10)).state)).toEqual(['running', 'queued']);
});

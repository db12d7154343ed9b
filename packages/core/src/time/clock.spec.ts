import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, expect, it, jest } from '@jest/globals';
import type { Alarm } from './alarm-heap.js';
import { after, clearAlarm, now, releaseTimer, setAlarm } from './clock.js';

const wait = (ms: number) => new Promise<void>((resolve) => after(ms, resolve));

afterEach(() => {
  jest.useRealTimers();
  releaseTimer();
});

it('shares one timer under real timers, before and after fake ones', () => {
  const ticketType = () => {
    const alarm: Alarm = { ticket: undefined, ring() {} };
    setAlarm(alarm, now(), 1000);
    const type = typeof alarm.ticket;
    clearAlarm(alarm);
    return type;
  };
  expect(ticketType()).toBe('number');
  jest.useFakeTimers();
  expect(ticketType()).toBe('function');
  jest.useRealTimers();
  expect(ticketType()).toBe('number');
});

it('rings in order, never early, and not once cleared', async () => {
  const rung: number[] = [];
  const start = now();
  for (const ms of [30, 10, 20])
    setAlarm({ ticket: undefined, ring: () => rung.push(now() >= start + ms ? ms : -1) }, start, ms);
  after(15, () => rung.push(15))();
  await wait(40);
  expect(rung).toEqual([10, 20, 30]);
});

it('honours a delay above 2^31 ms', async () => {
  const ring = jest.fn();
  const clear = after(2 ** 32, ring);
  await wait(10);
  clear();
  jest.useFakeTimers();
  after(2 ** 32, ring);
  jest.advanceTimersByTime(2 ** 32 - 1);
  expect(ring).not.toHaveBeenCalled();
  jest.advanceTimersByTime(1);
  expect(ring).toHaveBeenCalledTimes(1);
});

it("rings outside the first caller's context", async () => {
  const store = new AsyncLocalStorage<string>();
  expect(
    await new Promise((resolve) => store.run('first', () => after(1, () => resolve(store.getStore())))),
  ).toBeUndefined();
});

import 'reflect-metadata';
import { setTimeout as realDelay } from 'node:timers/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';

// Nothing above may import the library: it has to load under fake timers.
jest.useFakeTimers();
const { checkTimeout, remainingTime, sleep, TimeoutError, withTimeout } = await import('nestjs-timebox');
const { advance, settle, watch } = await import('../support/kinds.js');
jest.useRealTimers();

afterEach(() => void jest.useRealTimers());

const hang = () => new Promise(() => {});

/** A call that waits until `finish`, and then runs `last` in its scope. */
function begin(limit: number, last: () => unknown = () => 'done') {
  let release!: () => void;
  const call = withTimeout(limit, () => new Promise<void>((resolve) => (release = resolve)).then(last));
  return { finish: () => (release(), call) };
}

describe('a library that was imported under fake timers', () => {
  it('times out on fake timers', async () => {
    jest.useFakeTimers();
    const settled = await settle(withTimeout('1m', () => sleep('1h')));
    expect(settled).toEqual({ error: expect.any(TimeoutError), after: 60_000 });
  });

  it('times out on real timers', async () => {
    await expect(withTimeout(20, hang)).rejects.toBeInstanceOf(TimeoutError);
  });
});

describe('a call that began on real timers', () => {
  async function switchToFake() {
    jest.useFakeTimers();
    await advance(86_400_000);
  }

  it('is not timed out by fake time', async () => {
    const call = begin(60_000);
    await switchToFake();
    await expect(call.finish()).resolves.toBe('done');
  });

  it('reads its deadline from the real clock', async () => {
    const call = begin(60_000, () => (checkTimeout(), remainingTime()));
    await switchToFake();
    const left = await call.finish();
    expect(left).toBeGreaterThan(0);
    expect(left).toBeLessThanOrEqual(60_000);
  });

  it('may still make calls', async () => {
    const call = begin(60_000, () => withTimeout(1000, async () => 'inner'));
    await switchToFake();
    await expect(call.finish()).resolves.toBe('inner');
  });

  it('times out in real time', async () => {
    const call = withTimeout(20, hang);
    jest.useFakeTimers();
    await expect(call).rejects.toBeInstanceOf(TimeoutError);
  });
});

describe('a call that began on fake timers', () => {
  it('is not timed out by real time', async () => {
    jest.useFakeTimers();
    const call = begin(10);
    jest.useRealTimers();
    await realDelay(20);
    await expect(call.finish()).resolves.toBe('done');
  });

  it('times out on them while another call is on real timers', async () => {
    const real = begin(60_000);
    jest.useFakeTimers();
    const fake = watch(withTimeout(100, hang));
    await advance(100);
    expect(fake).toEqual({ error: expect.any(TimeoutError), after: 100 });
    jest.useRealTimers();
    await expect(real.finish()).resolves.toBe('done');
  });
});

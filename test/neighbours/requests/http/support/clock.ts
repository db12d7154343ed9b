import { AsyncResource } from 'node:async_hooks';
import type { TestContext } from 'node:test';

/** No test waits this long, so this limit passes only when the test says so, however busy the machine is. */
export const LIMIT = 20_000;

/** Leaves time running, but lets a test skip to the limit and see which timers are set. */
export function takeClock(t: TestContext) {
  const { setTimeout, clearTimeout } = globalThis;
  const now = performance.now.bind(performance);
  const timers = new Map<unknown, { delay: number; ring: () => void }>();
  let skipped = 0;

  const clear = (timer: any) => {
    timers.delete(timer);
    clearTimeout(timer);
  };
  const set = (callback: (...args: unknown[]) => void, delay = 0, ...args: unknown[]) => {
    const ring = AsyncResource.bind(() => {
      clear(timer);
      callback(...args);
    });
    const timer = setTimeout(ring, delay);
    timers.set(timer, { delay, ring });
    return timer;
  };
  Object.assign(globalThis, { setTimeout: set, clearTimeout: clear });
  performance.now = () => now() + skipped;
  t.after(() => {
    for (const timer of timers.keys()) (timer as NodeJS.Timeout).unref();
    Object.assign(globalThis, { setTimeout, clearTimeout });
    Reflect.deleteProperty(performance, 'now');
  });

  return {
    /** The delays of the timers that are set, also of those that do not keep the process alive. */
    pending: () => [...timers.values()].map(({ delay }) => delay),
    /** Longer timers stay set, so that one which was left behind is still found. */
    passLimit: () => {
      skipped += LIMIT;
      for (const [timer, { delay, ring }] of [...timers]) if (delay <= LIMIT && timers.has(timer)) ring();
    },
  };
}

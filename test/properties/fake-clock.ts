import { setImmediate } from 'node:timers/promises';
import { jest } from '@jest/globals';

export function startClock(): void {
  jest.useRealTimers();
  jest.useFakeTimers({ doNotFake: ['nextTick', 'queueMicrotask', 'setImmediate'], now: 0 });
}

/** Runs every timer, and the promises between them. Jest's own spends a real timer on each step. */
export async function runToRest(afterStep?: () => void): Promise<void> {
  for (let step = 0; step < 10_000; step++) {
    await setImmediate();
    afterStep?.();
    if (jest.getTimerCount() === 0) return;
    jest.advanceTimersToNextTimer();
  }
  throw new Error('Timers are still being set');
}

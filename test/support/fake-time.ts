import { afterEach, jest } from '@jest/globals';
import type { Type } from '@nestjs/common';
import { closeApps, startApp, type AppOptions } from './app.js';

/** Gives what starts an app around one provider, and then makes time fake. Call it at the top of a file. */
export function appsOnFakeTime() {
  afterEach(async () => {
    if ('clock' in setTimeout) await jest.advanceTimersByTimeAsync(60_000);
    jest.useRealTimers();
    await closeApps();
  });
  return async <T>(type: Type<T>, { providers = [], ...options }: AppOptions = {}) => {
    const app = await startApp({ providers: [type, ...providers], ...options });
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
    const events: { type: string }[] = [];
    app.timebox.events$.subscribe((event) => events.push(event));
    return { ...app, it: await app.app.resolve(type), events };
  };
}

export const pass = (ms: number): Promise<void> => jest.advanceTimersByTimeAsync(ms);

/** What a promise gives or throws, once `ms` have passed. `'pending'` if it has not settled by then. */
export async function outcomeAfter(ms: number, promise: PromiseLike<unknown>): Promise<unknown> {
  let outcome: unknown = 'pending';
  const keep = (value: unknown) => void (outcome = value);
  promise.then(keep, keep);
  await pass(ms);
  return outcome;
}

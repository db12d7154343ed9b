import { after, now } from '../../core/src/index.js';
import { TaskStoreError } from './errors.js';

const FIRST_WAIT = 100;
const LONGEST_WAIT = 1000;

/** Resolves after `ms`, or as soon as `stop` aborts. */
export function pause(ms: number, stop: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (stop.aborted || ms <= 0) return resolve();
    const end = (): void => {
      clear();
      stop.removeEventListener('abort', end);
      resolve();
    };
    const clear = after(ms, end);
    stop.addEventListener('abort', end);
  });
}

/** Repeats `work` while the store is unavailable, up to the time `until` of `now()` or until `stop` aborts. */
export async function persist<T>(work: () => Promise<T>, until: number, stop: AbortSignal): Promise<T> {
  for (let wait = FIRST_WAIT; ; wait = Math.min(wait * 2, LONGEST_WAIT)) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof TaskStoreError && error.code === 'UNAVAILABLE') || now() >= until) throw error;
      await pause(Math.min(wait, (until - now()) / 2 + FIRST_WAIT), stop);
      if (stop.aborted) throw error;
    }
  }
}

import { setMaxListeners } from 'node:events';
import { after } from '../../core/src/index.js';

/** Waits up to `ms` for `work` to end, in whatever way. */
export function atMost(ms: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = after(ms, resolve);
    const end = (): void => {
      cancel();
      resolve();
    };
    work.then(end, end);
  });
}

/** A controller on whose signal every held message may pause, without Node's warning of a leak. */
export function sharedController(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

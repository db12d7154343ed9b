import type { TestContext } from 'node:test';

/** Until the test ends, reports what would have ended the process, in place of the test runner. */
export function onCrash(t: TestContext, report: (error: any) => void) {
  const emitter: NodeJS.EventEmitter = process;
  for (const event of ['uncaughtException', 'unhandledRejection']) {
    const runners = emitter.listeners(event) as (() => void)[];
    emitter.removeAllListeners(event).on(event, report);
    t.after(() => {
      emitter.off(event, report);
      for (const listener of runners) emitter.on(event, listener);
    });
  }
}

import { describe, expect, it } from '@jest/globals';
import { runScript } from './script.js';

const IMPORT = "const { Retryable, sleep, withTimeout } = await import('nestjs-timebox');";
const ENABLE = "mock.timers.enable({ apis: ['setTimeout', 'Date'] });";

const run = (...lines: string[]) =>
  runScript(`import { mock } from 'node:test';
    let outcome = 'pending';
    const watch = (promise) => promise.then((value) => (outcome = value), (error) => (outcome = error.name));
    const after = async (ms) => (await turn(), mock.timers.tick(ms), await turn(), outcome);
    ${lines.join('\n')}`);

describe.each([
  ['before the import', [ENABLE, IMPORT]],
  ['after the import', [IMPORT, ENABLE]],
  ['before the import, and again for a later test', [ENABLE, IMPORT, 'mock.timers.reset();', ENABLE]],
])("node:test's mock timers, switched on %s,", (_name, setup) => {
  it('drive a limit', async () => {
    const script = "watch(withTimeout('1m', hang)); print([await after(59_999), await after(1)]);";
    expect(await run(...setup, script)).toEqual(['pending', 'TimeoutError']);
  });

  it('drive a backoff and a sleep', async () => {
    const script = `let attempts = 0;
      class Stock {
        async level() {
          if (++attempts === 1) throw new Error('down');
          await sleep('1m');
          return attempts;
        }
      }
      decorate(Stock, 'level', Retryable({ delay: '20s', jitter: 'none' }));
      watch(new Stock().level());
      print([await after(20_000), await after(60_000)]);`;
    expect(await run(...setup, script)).toEqual(['pending', 2]);
  });

  it('leave a limit to the real timers once they are reset', async () => {
    const script = 'mock.timers.reset(); await watch(withTimeout(20, hang)); print(outcome);';
    expect(await run(...setup, script)).toBe('TimeoutError');
  });
});

describe("a call that began before node:test's mock timers were switched on", () => {
  it('is not timed out by them', async () => {
    const script = `let finish;
      const call = watch(withTimeout('1m', () => new Promise((resolve) => (finish = resolve))));
      ${ENABLE}
      await after(120_000);
      finish('done');
      print(await call);`;
    expect(await run(IMPORT, script)).toBe('done');
  });

  it('times out in real time', async () => {
    const script = `const call = watch(withTimeout(50, hang)); ${ENABLE} print(await call);`;
    expect(await run(IMPORT, script)).toBe('TimeoutError');
  });
});

import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it } from '@jest/globals';

/** Runs a script against the built package. It rejects unless the process exits by itself, with code 0. */
async function run(script: string): Promise<string> {
  const source = `import { withTimeout } from 'nestjs-timebox';
    const hang = () => new Promise(() => {});
    const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
    const report = (error) => console.log(error.code);
    ${script}`;
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--expose-gc', '--input-type=module', '-e', source],
    { cwd: fileURLToPath(new URL('../..', import.meta.url)), timeout: 25_000 },
  );
  return stdout.trim().split('\n').at(-1)!;
}

it('keeps the process alive for a hung call, also on a timer that an earlier call armed', async () => {
  expect(
    await run('await withTimeout(200, async () => 1).catch(report); withTimeout(300, hang).catch(report);'),
  ).toBe('TIMEOUT');
});

it('lets the process exit at once after a success', async () => {
  expect(await run("console.log(await withTimeout('1h', async () => 'done'));")).toBe('done');
});

it('leaves no unhandled rejection when a method rejects after its timeout', async () => {
  expect(
    await run("withTimeout(10, () => pause(50).then(() => { throw new Error('late'); })).catch(report);"),
  ).toBe('TIMEOUT');
});

it('times out after a garbage collection', async () => {
  expect(await run('withTimeout(200, hang).catch(report); await pause(1); gc();')).toBe('TIMEOUT');
});

it("keeps neither a finished call under a long-lived scope nor the first caller's stores", async () => {
  const script = `const store = new (await import('node:async_hooks')).AsyncLocalStorage();
    const held = [];
    const call = () => {
      const value = {};
      held.push(new WeakRef(value));
      return store.run(value, () => withTimeout('1h', async () => void value));
    };
    await withTimeout('2h', async () => {
      for (let i = 0; i < 10000; i++) await call();
      const kept = () => held.filter((ref) => ref.deref()).length;
      // V8's compiler holds on to some for as long as it works in the background.
      for (let tries = 0; tries < 100 && kept() > 0; tries++) {
        await pause(20);
        gc();
      }
      console.log(kept());
    });`;
  expect(await run(script)).toBe('0');
});

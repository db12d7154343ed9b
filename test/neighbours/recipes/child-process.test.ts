import assert from 'node:assert/strict';
import {
  spawn,
  type ChildProcessWithoutNullStreams,
  type SpawnOptionsWithoutStdio,
} from 'node:child_process';
import { once } from 'node:events';
import { describe, it, type TestContext } from 'node:test';
import { execa } from 'execa';
import { currentSignal } from 'nestjs-timebox';
import { abortable } from '../support/abortable.js';
import { MAY_HANG } from '../support/twins.js';

/** Says that it is ready, then echoes until its input closes. */
const ECHO = "process.stdin.pipe(process.stdout); console.log('ready')";
const STUBBORN = `process.on('SIGTERM', () => console.log('no')); ${ECHO}`;

async function abortedChild(t: TestContext, code: string, options: () => SpawnOptionsWithoutStdio) {
  const { result, abort } = abortable(async () => spawn(process.execPath, ['-e', code], options()));
  const child = await result;
  t.after(() => child.kill('SIGKILL'));
  child.on('error', () => undefined);
  await once(child.stdout, 'data');
  abort();
  return child;
}

const endOf = (child: ChildProcessWithoutNullStreams) =>
  new Promise((resolve) => child.once('exit', (code, signal) => resolve(signal ?? code)));

describe('a child process whose scope aborts', { timeout: 60_000 }, () => {
  it('runs on without the signal', MAY_HANG, async (t) => {
    const child = await abortedChild(t, ECHO, () => ({}));
    child.stdin.end();
    assert.equal(await endOf(child), 0);
  });

  it('ends with the signal', MAY_HANG, async (t) => {
    const child = await abortedChild(t, ECHO, () => ({ signal: currentSignal() }));
    assert.equal(await endOf(child), 'SIGTERM');
  });

  it('runs on if it handles SIGTERM', MAY_HANG, async (t) => {
    const child = await abortedChild(t, STUBBORN, () => ({ signal: currentSignal() }));
    assert.equal(String(await once(child.stdout, 'data')), 'no\n');
    child.stdin.end();
    assert.equal(await endOf(child), 0);
  });

  it('ends all the same with killSignal', MAY_HANG, async (t) => {
    const child = await abortedChild(t, STUBBORN, () => ({ signal: currentSignal(), killSignal: 'SIGKILL' }));
    assert.equal(await endOf(child), 'SIGKILL');
  });

  it("ends with execa's cancelSignal", MAY_HANG, async () => {
    let ready!: Promise<unknown>;
    const { result, abort } = abortable(() => {
      const child = execa(process.execPath, ['-e', ECHO], { cancelSignal: currentSignal() });
      ready = once(child.stdout, 'data');
      return child;
    });
    await ready;
    abort();
    await assert.rejects(result, { isCanceled: true, signal: 'SIGTERM' });
  });
});

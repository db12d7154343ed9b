import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { describe, it, type TestContext } from 'node:test';
import { PLATFORMS, until, type AppOptions } from '../nest.js';
import { ask, DONE, FOR_EVER, twins } from './deploy.js';

const WITH_A_BOOT = { timeout: 15_000 };

/** Sends SIGTERM to a service that always has requests running, and keeps them coming until it has exited. */
async function assertCleanExit(t: TestContext, options: AppOptions) {
  const child = fork(new URL('sigterm-service.js', import.meta.url), [JSON.stringify(options)]);
  t.after(() => child.kill('SIGKILL'));
  const [url] = await once(child, 'message');

  const accepted: Promise<unknown>[] = [];
  const traffic = setInterval(() => {
    const answer = ask(url, () => void accepted.push(answer));
  }, 15);
  t.after(() => clearInterval(traffic));
  await until(() => accepted.length >= 15);
  child.kill('SIGTERM');
  await until(() => child.signalCode ?? child.exitCode !== null);

  assert.equal(child.signalCode, 'SIGTERM');
  for (const answer of await Promise.all(accepted)) assert.deepEqual(answer, DONE);
}

for (const platform of PLATFORMS) {
  describe(`SIGTERM under steady traffic, on ${platform}`, () => {
    twins(
      'the process answers what it has accepted, and exits without waiting out shutdownTimeout',
      { shutdownTimeout: FOR_EVER },
      (t, timebox) => assertCleanExit(t, { platform, timebox }),
      WITH_A_BOOT,
    );

    it('no request fails that is shorter than shutdownTimeout', WITH_A_BOOT, (t) =>
      assertCleanExit(t, { platform, timebox: { shutdownTimeout: '1s', requestTimeout: '5s' } }),
    );
  });
}

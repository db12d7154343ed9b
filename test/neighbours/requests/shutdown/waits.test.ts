import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { Controller, Get } from '@nestjs/common';
import { CancelledError, detach, TimeboxService, type PolicyOptions } from 'nestjs-timebox';
import { PLATFORMS, startApp, until, type AppOptions } from '../nest.js';
import { ask, DONE, FOR_EVER, gate, MAY_HANG } from './deploy.js';

/** An app whose route calls `work` under the policy. `run` makes the same call outside any request. */
async function serve(
  t: TestContext,
  options: AppOptions,
  policy: PolicyOptions,
  work: () => Promise<string>,
) {
  @Controller()
  class Routes {
    @Get() get() {
      return run();
    }

    @Get('detached') detached() {
      return detach(run);
    }
  }
  const timebox = { shutdownTimeout: FOR_EVER, ...options.timebox, policies: { policy } };
  const started = await startApp(t, { ...options, timebox, controllers: [Routes] });
  const service = started.app.get(TimeboxService);
  const run = () => service.run('policy', work);
  return { ...started, run };
}

function failsAtFirst(failures: number) {
  const work = async () => {
    if (++work.attempts <= failures) throw new Error('Not yet');
    return 'done';
  };
  work.attempts = 0;
  return work;
}

const backoff = (delay: number) => ({ retry: { delay, multiplier: 1, jitter: 'none' as const } });
const ONE_AT_A_TIME = { bulkhead: { maxConcurrent: 1, maxQueue: 2 } };

for (const platform of PLATFORMS) {
  describe(`a request that waits at shutdown, on ${platform}`, () => {
    it('goes on after its backoff, and backs off again', MAY_HANG, async (t) => {
      const work = failsAtFirst(2);
      const { url, close } = await serve(t, { platform }, backoff(150), work);
      const answer = ask(url);
      await until(() => work.attempts > 0);
      await close();

      assert.deepEqual(await answer, DONE);
      assert.equal(work.attempts, 3);
    });

    it("keeps its place in a bulkhead's queue, which a background call loses", MAY_HANG, async (t) => {
      const slot = gate(t);
      const work = () => slot.opened.then(() => 'done');
      const { url, close, run, metric } = await serve(t, { platform }, ONE_AT_A_TIME, work);
      const answers = Promise.all([ask(url), ask(url)]);
      await until(async () => (await metric('bulkhead_queued')) === 1);
      const background = run();
      const closed = close();
      await assert.rejects(background, CancelledError);
      slot.open();

      assert.deepEqual(await answers, [DONE, DONE]);
      await closed;
    });

    it("keeps its turn in a rate limit's queue", MAY_HANG, async (t) => {
      const policy = { rateLimit: { limit: 1, per: 500, maxWait: '2s' } };
      const { url, close, metric } = await serve(t, { platform }, policy, async () => 'done');
      const answers = Promise.all([ask(url), ask(url)]);
      await until(async () => (await metric('rate_limit_waiting')) === 1);
      await close();

      assert.deepEqual(await answers, [DONE, DONE]);
    });

    it('fails if its backoff does not fit in shutdownTimeout', MAY_HANG, async (t) => {
      const work = failsAtFirst(1);
      const options = { platform, timebox: { shutdownTimeout: 100 } };
      const { url, close } = await serve(t, options, backoff(20_000), work);
      const answer = ask(url);
      await until(() => work.attempts > 0);
      await close();

      assert.equal((await answer).status, 503);
      assert.equal(work.attempts, 1);
    });

    it('fails if its place in a queue does not come within shutdownTimeout', MAY_HANG, async (t) => {
      const slot = gate(t);
      const work = t.mock.fn(() => slot.opened.then(() => 'done'));
      const options = { platform, timebox: { shutdownTimeout: 100 } };
      const { url, close, metric } = await serve(t, options, ONE_AT_A_TIME, work);
      const answers = [ask(url), ask(url)];
      await until(async () => (await metric('bulkhead_queued')) === 1);
      await close();

      for (const answer of answers) assert.equal((await answer).status, 503);
      assert.equal(work.mock.callCount(), 1);
    });
  });
}

describe('a call that belongs to no request', () => {
  it('ends its backoff at once', MAY_HANG, async (t) => {
    const work = failsAtFirst(1);
    const { close, run } = await serve(t, {}, backoff(20_000), work);
    const cancelled = assert.rejects(run(), CancelledError);
    await setImmediate();
    await Promise.all([close(), cancelled]);
    assert.equal(work.attempts, 1);
  });

  it('ends its backoff at once, though a request has detached it', MAY_HANG, async (t) => {
    const work = failsAtFirst(1);
    const { url, close } = await serve(t, {}, backoff(20_000), work);
    const answer = ask(`${url}/detached`);
    await until(() => work.attempts > 0);
    await close();
    assert.equal((await answer).status, 503);
  });

  it("leaves a rate limit's queue at once", MAY_HANG, async (t) => {
    const policy = { rateLimit: { limit: 1, per: '20s', maxWait: '1m' } };
    const { close, run } = await serve(t, {}, policy, async () => 'done');
    await run();
    await Promise.all([assert.rejects(run(), CancelledError), close()]);
  });

  it('finishes the attempt that is running', MAY_HANG, async (t) => {
    const slot = gate(t);
    const { close, run } = await serve(t, {}, ONE_AT_A_TIME, () => slot.opened.then(() => 'done'));
    const [running, queued] = [run(), run()];
    const closed = close();
    await assert.rejects(queued, CancelledError);
    slot.open();
    assert.equal(await running, 'done');
    await closed;
  });
});

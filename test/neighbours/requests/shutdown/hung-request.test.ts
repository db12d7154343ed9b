import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { Controller, Get, Param } from '@nestjs/common';
import { CancelledError, currentSignal } from 'nestjs-timebox';
import { PLATFORMS, startApp, until, type AppOptions } from '../nest.js';
import { ask, DONE, gate, MAY_HANG, slowHook, twins } from './deploy.js';

/** An app whose requests ignore their signal, and hang until the test lets them go. */
async function serve(t: TestContext, options: AppOptions) {
  const running = new Map<string, { signal: AbortSignal; finish: () => void }>();
  t.after(() => running.forEach(({ finish }) => finish()));
  @Controller()
  class Routes {
    @Get(':name') get(@Param('name') name: string) {
      return new Promise((resolve) => {
        running.set(name, { signal: currentSignal(), finish: () => resolve('done') });
      });
    }
  }
  const started = await startApp(t, { ...options, controllers: [Routes] });
  async function begin<T>(name: string, send: (url: string) => Promise<T>) {
    const answer = send(`${started.url}/${name}`);
    await until(() => running.has(name));
    return { answer, ...running.get(name)! };
  }
  return { ...started, begin };
}

for (const platform of PLATFORMS) {
  describe(`shutdownTimeout on ${platform}`, () => {
    it('cancels a request that hangs, with a 503, so that close() ends', MAY_HANG, async (t) => {
      const { begin, close } = await serve(t, { platform, timebox: { shutdownTimeout: 100 } });
      // fetch keeps its connection alive, which must not hold the server open either.
      const hung = await begin('hung', fetch);
      await close();

      const response = await hung.answer;
      assert.equal(response.status, 503);
      assert.match(await response.text(), /"code":"CANCELLED"/);
      assert.ok(hung.signal.reason instanceof CancelledError);
    });

    twins('does not count the time before the shutdown', { shutdownTimeout: 400 }, async (t, timebox) => {
      const { begin, close } = await serve(t, { platform, timebox });
      const old = await begin('old', ask);
      await delay(450);
      const closed = close();
      await delay(20);
      old.finish();

      assert.deepEqual(await old.answer, DONE);
      await closed;
    });

    it('counts from its own start for a request that came later', MAY_HANG, async (t) => {
      const hook = slowHook(t, 'beforeApplicationShutdown');
      const options = { platform, timebox: { shutdownTimeout: 800 }, providers: [hook.provider] };
      const { begin, close } = await serve(t, options);
      const early = await begin('early', ask);
      const closed = close();
      await delay(400);
      const late = await begin('late', ask);

      assert.equal((await early.answer).status, 503);
      late.finish();
      assert.deepEqual(await late.answer, DONE);
      hook.release();
      await closed;
    });

    for (const name of ['onModuleDestroy', 'beforeApplicationShutdown'] as const) {
      it(`cancels a request that came during ${name} and hangs`, MAY_HANG, async (t) => {
        const hook = slowHook(t, name);
        const options = { platform, timebox: { shutdownTimeout: 100 }, providers: [hook.provider] };
        const { begin, close } = await serve(t, options);
        const closed = close();
        await hook.entered;
        await delay(150);
        const late = await begin('late', fetch);
        hook.release();
        await closed;

        assert.equal((await late.answer).status, 503);
      });
    }

    it('cancels a request that a guard held until the server had stopped listening', MAY_HANG, async (t) => {
      const [entry, exit] = [gate(t), gate(t)];
      const canActivate = () => (entry.open(), exit.opened.then(() => true));
      const { app, url, close } = await serve(t, {
        platform,
        timebox: { shutdownTimeout: 100 },
        setup: (app) => app.useGlobalGuards({ canActivate }),
      });
      const answer = ask(`${url}/held`);
      await entry.opened;
      const closed = close();
      await until(() => !app.getHttpServer().listening);
      exit.open();
      await closed;

      assert.equal((await answer).status, 503);
    });
  });
}

import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { Controller, Sse } from '@nestjs/common';
import { interval, map, takeUntil } from 'rxjs';
import { PLATFORMS, startApp, type AppOptions } from '../nest.js';
import { FOR_EVER, gate, MAY_HANG, slowHook } from './deploy.js';

function serve(t: TestContext, options: AppOptions) {
  const testEnd = gate(t);
  @Controller()
  class Routes {
    @Sse('ticks') ticks() {
      return interval(5).pipe(
        map((tick) => ({ data: { tick } })),
        takeUntil(testEnd.opened),
      );
    }
  }
  return startApp(t, { ...options, timebox: { shutdownTimeout: FOR_EVER }, controllers: [Routes] });
}

// These have no twin: plain Nest waits for as long as the client listens.
for (const platform of PLATFORMS) {
  describe(`an SSE stream at shutdown, on ${platform}`, () => {
    it('ends at once', MAY_HANG, async (t) => {
      const { app, url, close } = await serve(t, { platform });
      const response = await fetch(`${url}/ticks`);
      assert.equal(response.status, 200);

      await Promise.all([response.text(), close()]);
      assert.equal(app.getHttpServer().listening, false);
    });

    it('does not hold up close() if its client has connected again during a hook', MAY_HANG, async (t) => {
      const hook = slowHook(t, 'beforeApplicationShutdown');
      const { app, url, close } = await serve(t, { platform, providers: [hook.provider] });
      const closed = close();
      await hook.entered;
      const response = await fetch(`${url}/ticks`);
      hook.release();

      await Promise.all([response.text(), closed]);
      assert.equal(app.getHttpServer().listening, false);
    });
  });
}

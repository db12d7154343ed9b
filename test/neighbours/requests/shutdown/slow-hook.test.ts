import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { Controller, Get } from '@nestjs/common';
import { Bulkhead, RateLimit, Retryable } from 'nestjs-timebox';
import { PLATFORMS, startApp, type AppOptions } from '../nest.js';
import { ask, DONE, MAY_HANG, slowHook, twins } from './deploy.js';

const shutdownTimeout = 400;

@Controller()
class Undecorated {
  @Get() get() {
    return delay(20, 'done');
  }
}

@Controller()
class Waiting {
  private attempts = 0;

  @Get('retry') @Retryable({ delay: 10 }) async retry() {
    if (++this.attempts < 3) throw new Error('Not yet');
    return 'done';
  }

  @Get('bulkhead') @Bulkhead({ maxConcurrent: 1, maxQueue: 1 }) async bulkhead() {
    return delay(30, 'done');
  }

  @Get('rate') @RateLimit({ limit: 1, per: 50, maxWait: '1s' }) async rate() {
    return 'done';
  }
}

for (const platform of PLATFORMS) {
  for (const name of ['onModuleDestroy', 'beforeApplicationShutdown'] as const) {
    /** Asks for the paths, all at once, when the hook has waited longer than `shutdownTimeout`. */
    const assertAnswered = async (t: TestContext, options: AppOptions, paths: string[]) => {
      const hook = slowHook(t, name);
      const { url, close, logs } = await startApp(t, { ...options, platform, providers: [hook.provider] });
      const closed = close();
      await hook.entered;
      await delay(shutdownTimeout + 50);

      const answers = await Promise.all(paths.map(async (path) => ({ path, ...(await ask(url + path)) })));
      assert.deepEqual(
        answers,
        paths.map((path) => ({ path, ...DONE })),
      );
      hook.release();
      await closed;
      assert.deepEqual(logs.error, []);
    };

    describe(`while ${name} waits longer than shutdownTimeout, on ${platform}`, () => {
      twins('requests are answered', { shutdownTimeout }, (t, timebox) =>
        assertAnswered(t, { timebox, controllers: [Undecorated] }, ['/', '/']),
      );

      it('requests still retry and queue', MAY_HANG, (t) => {
        const paths = ['/retry', '/bulkhead', '/bulkhead', '/rate', '/rate'];
        return assertAnswered(t, { timebox: { shutdownTimeout }, controllers: [Waiting] }, paths);
      });

      twins('a request that outlasts the hook is answered', { shutdownTimeout }, async (t, timebox) => {
        const hook = slowHook(t, name);
        @Controller()
        class Last {
          @Get() get() {
            hook.release();
            return delay(50, 'done');
          }
        }
        const options = { platform, timebox, controllers: [Last], providers: [hook.provider] };
        const { url, close } = await startApp(t, options);
        const closed = close();
        await hook.entered;
        await delay(shutdownTimeout + 50);

        assert.deepEqual(await ask(url), DONE);
        await closed;
      });
    });
  }
}

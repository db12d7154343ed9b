import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { Controller, Get } from '@nestjs/common';
import { PLATFORMS, startApp, until } from '../nest.js';
import { ask, DONE, FOR_EVER, gate, MAY_HANG, twins } from './deploy.js';

/** A controller whose requests wait for the gate. */
function waitingFor({ opened }: { opened: Promise<void> }) {
  const seen = { requests: 0 };
  @Controller()
  class Routes {
    @Get() async get() {
      seen.requests++;
      await opened;
      return 'done';
    }
  }
  return { controllers: [Routes], begun: () => until(() => seen.requests) };
}

for (const platform of PLATFORMS) {
  describe(`a request that is open at a shutdown, on ${platform}`, () => {
    twins('can be released by a later hook', { shutdownTimeout: FOR_EVER }, async (t, timebox) => {
      const poll = gate(t);
      const { controllers, begun } = waitingFor(poll);
      const providers = [{ provide: 'polls', useValue: { beforeApplicationShutdown: poll.open } }];
      const { url, close } = await startApp(t, { platform, timebox, controllers, providers });
      const answer = ask(url);
      await begun();
      await close();
      assert.deepEqual(await answer, DONE);
    });

    twins('does not keep the port open', { shutdownTimeout: FOR_EVER }, async (t, timebox) => {
      const slow = gate(t);
      const { controllers, begun } = waitingFor(slow);
      const { app, url, close } = await startApp(t, { platform, timebox, controllers });
      const answer = ask(url);
      await begun();
      const closed = close();
      await until(() => !app.getHttpServer().listening);
      slow.open();
      assert.deepEqual(await answer, DONE);
      await closed;
    });

    it('does not hold the server up with a connection that is kept alive', MAY_HANG, async (t) => {
      const slow = gate(t);
      const { controllers, begun } = waitingFor(slow);
      const { app, url, close } = await startApp(t, { platform, controllers });
      app.getHttpServer().keepAliveTimeout = 60_000;
      const answer = fetch(url);
      await begun();
      const closed = close();
      await until(() => !app.getHttpServer().listening);
      slow.open();
      assert.equal(await (await answer).text(), 'done');
      await closed;
    });

    it('is answered under forceCloseConnections', MAY_HANG, async (t) => {
      const slow = gate(t);
      const { controllers, begun } = waitingFor(slow);
      const { url, close } = await startApp(t, {
        platform,
        controllers,
        nest: { forceCloseConnections: true },
      });
      const answer = ask(url);
      await begun();
      const closed = close();
      await delay(100);
      slow.open();
      assert.deepEqual(await answer, DONE);
      await closed;
    });
  });
}

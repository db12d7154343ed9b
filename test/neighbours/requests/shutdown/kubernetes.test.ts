import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { Controller, Get, Inject, Injectable, Module, ServiceUnavailableException } from '@nestjs/common';
import { PLATFORMS, startApp, until } from '../nest.js';
import { ask, DONE, gate, twins } from './deploy.js';

const shutdownTimeout = 400;

@Injectable()
class Pool {
  isOpen = true;

  async query() {
    await delay(60);
    if (!this.isOpen) throw new Error('The pool is closed');
    return 'done';
  }

  onApplicationShutdown() {
    this.isOpen = false;
  }
}

@Module({ providers: [Pool], exports: [Pool] })
class DatabaseModule {}

for (const platform of PLATFORMS) {
  const title = `a pod that fails its readiness probe, waits and closes its pool last loses no request on ${platform}`;
  twins(title, { shutdownTimeout, requestTimeout: '5s' }, async (t, timebox) => {
    const outOfRotation = gate(t);
    let accepted = 0;
    @Controller()
    class Routes {
      @Inject(Pool) private readonly pool!: Pool;
      private isReady = true;

      @Get() get() {
        accepted++;
        return this.pool.query();
      }

      @Get('ready') ready() {
        if (!this.isReady) throw new ServiceUnavailableException('Draining');
      }

      beforeApplicationShutdown() {
        this.isReady = false;
        return outOfRotation.opened;
      }
    }
    const options = { platform, timebox, imports: [DatabaseModule], controllers: [Routes] };
    const { app, url, close } = await startApp(t, options);
    const pool = app.get(Pool);
    const answers: Promise<unknown>[] = [];
    const traffic = setInterval(() => answers.push(ask(url)), 15);
    t.after(() => clearInterval(traffic));
    assert.equal((await ask(`${url}/ready`)).status, 200);
    await until(() => accepted > 0);

    const closed = close();
    await until(async () => (await ask(`${url}/ready`)).body.includes('Draining'));
    // The load balancer is slow to hear of it.
    await delay(shutdownTimeout + 100);
    clearInterval(traffic);
    await until(() => accepted === answers.length);
    outOfRotation.open();
    await closed;

    for (const answer of await Promise.all(answers)) assert.deepEqual(answer, DONE);
    assert.equal(pool.isOpen, false);
  });
}

import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { TimeboxModule, type TimeboxModuleOptions } from 'nestjs-timebox';
import { interval, lastValueFrom, takeUntil, tap } from 'rxjs';
import { freePort } from '../../../support/free-port.js';
import { PLATFORMS, startApp } from '../nest.js';
import { FOR_EVER, gate, MAY_HANG, twins } from './deploy.js';

type Host = (typeof PLATFORMS)[number] | 'its own';

async function connect(t: TestContext, host: Host, timebox: TimeboxModuleOptions | false) {
  const [testEnd, writing] = [gate(t), gate(t)];
  @Controller()
  class Handlers {
    @MessagePattern('ticks') ticks() {
      return interval(5).pipe(takeUntil(testEnd.opened));
    }

    @MessagePattern('write') write() {
      writing.open();
      return delay(50, 'done');
    }
  }
  const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } } as const;
  const client = ClientProxyFactory.create(tcp);
  t.after(() => client.close());

  if (host === 'its own') {
    const imports = timebox ? [TimeboxModule.forRoot({ ...timebox, metrics: false })] : [];
    @Module({ imports, controllers: [Handlers] })
    class AppModule {}
    const app = await NestFactory.createMicroservice(AppModule, { ...tcp, logger: false });
    t.after(() => app.close());
    await app.listen();
    return { client, close: () => app.close(), writing: writing.opened };
  }
  const { close } = await startApp(t, {
    platform: host,
    timebox,
    controllers: [Handlers],
    setup: (app) => app.connectMicroservice(tcp, { inheritAppConfig: true }).listen(),
  });
  return { client, close, writing: writing.opened };
}

describe('a TCP microservice at shutdown', () => {
  for (const host of [...PLATFORMS, 'its own'] as const) {
    const title = `an endless stream does not hold up close(), on ${host}`;
    twins(title, { shutdownTimeout: FOR_EVER }, async (t, timebox) => {
      const { client, close } = await connect(t, host, timebox);
      const first = gate(t);
      const ending = lastValueFrom(client.send('ticks', {}).pipe(tap(first.open))).then(
        () => 'completed',
        () => 'failed',
      );
      await first.opened;
      await close();

      // Nest leaves open connections as they are, so the client may have to hang up by itself.
      assert.notEqual(await Promise.race([ending, delay(50, 'still open')]), 'completed');
    });
  }

  for (const platform of PLATFORMS) {
    it(`a message that is being handled gets its answer, on ${platform}`, MAY_HANG, async (t) => {
      const { client, close, writing } = await connect(t, platform, { shutdownTimeout: FOR_EVER });
      const answer = lastValueFrom(client.send('write', {}));
      await writing;
      assert.deepEqual(await Promise.all([answer, close()]), ['done', undefined]);
    });
  }
});

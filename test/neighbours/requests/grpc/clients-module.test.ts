import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientsModule, Transport, type ClientGrpc } from '@nestjs/microservices';
import { TimeoutError, withTimeout } from 'nestjs-timebox';
import { scopeInterceptor } from 'nestjs-timebox/grpc';
import { firstValueFrom, lastValueFrom, NEVER, startWith, toArray, type Observable } from 'rxjs';
import { abortable } from '../../support/abortable.js';
import { MAY_HANG } from '../../support/twins.js';
import { protoPath, RPCS, serveStock, type Rpc } from '../../grpc/stock.js';

async function start(t: TestContext) {
  const stock = await serveStock(t);
  const channelOptions = { interceptors: [scopeInterceptor] };
  const options = { url: stock.url, package: 'shop', protoPath, channelOptions };
  @Module({ imports: [ClientsModule.register([{ name: 'STOCK', transport: Transport.GRPC, options }])] })
  class AppModule {}
  const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
  t.after(() => app.close());
  const service = app
    .get<ClientGrpc>('STOCK')
    .getService<Record<Rpc, (request: unknown) => Observable<{ text: string }>>>('Stock');
  const call = (rpc: Rpc) => service[rpc](rpc === 'get' || rpc === 'watch' ? {} : NEVER.pipe(startWith({})));
  return { stock, call };
}

describe("scopeInterceptor in ClientsModule's channelOptions", { timeout: 60_000 }, () => {
  for (const rpc of RPCS) {
    it(`cancels ${rpc}() at the server`, MAY_HANG, async (t) => {
      const { stock, call } = await start(t);
      const { result, abort } = abortable(() => lastValueFrom(call(rpc)));
      const { cancelled, deadline } = await stock.arrival();
      assert.equal(deadline < Date.now() + 70_000, rpc === 'get' || rpc === 'collect');
      abort();
      await assert.rejects(result, /scope was aborted/);
      await cancelled;
    });

    it(`times ${rpc}() out with a TimeoutError, as a promise and as an Observable`, MAY_HANG, async (t) => {
      const { call } = await start(t);
      await assert.rejects(
        withTimeout(30, () => lastValueFrom(call(rpc))),
        TimeoutError,
      );
      await assert.rejects(firstValueFrom(withTimeout(30, () => call(rpc))), TimeoutError);
    });
  }

  it('lets a stream run past a limit that was on its first value', MAY_HANG, async (t) => {
    const { stock, call } = await start(t);
    const notes = lastValueFrom(withTimeout('1s', () => call('watch')).pipe(toArray()));
    const arrival = await stock.arrival();
    arrival.call.write({ text: 'first' });
    await delay(1100);
    arrival.answer('last');
    assert.deepEqual(await notes, [{ text: 'first' }, { text: 'last' }]);
  });
});

import assert from 'node:assert/strict';
import { it } from 'node:test';
import { Controller, Get, Injectable, Scope } from '@nestjs/common';
import { sleep, TimeoutError } from 'nestjs-timebox';
import { TimeboxBindModule } from 'nestjs-timebox/bind';
import pg from 'pg';
import { NEST, startApp } from './nest.js';

it(`binds requests and the providers' pools on Nest ${NEST}, until the application closes`, async (t) => {
  @Injectable({ scope: Scope.TRANSIENT })
  class Store {
    pool = new pg.Pool();
  }
  let request!: Promise<unknown>;
  @Controller()
  class Orders {
    pool = new pg.Pool();
    constructor(readonly store: Store) {}

    @Get('orders')
    list() {
      return (request = fetch(`${upstream.url}/hang`));
    }
  }
  @Controller()
  class Upstream {
    @Get('hang')
    hang() {
      return sleep('1m');
    }
  }
  const upstream = await startApp(t, { controllers: [Upstream] });
  const { app, url, close } = await startApp(t, {
    imports: [TimeboxBindModule.forRoot()],
    controllers: [Orders],
    providers: [Store],
    timebox: { requestTimeout: '200ms' },
  });
  const { pool, store } = app.get(Orders);
  const areBound = () => [pool, store.pool].map((each) => Object.hasOwn(each, 'connect'));

  assert.equal((await fetch(`${url}/orders`)).status, 504);
  await assert.rejects(request, TimeoutError);
  assert.deepEqual(areBound(), [true, true]);
  await close();
  assert.deepEqual(areBound(), [false, false]);
});

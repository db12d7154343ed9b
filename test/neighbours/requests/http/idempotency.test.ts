import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import {
  ConflictException,
  Controller,
  Injectable,
  RequestTimeoutException,
  Scope,
  UseInterceptors,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { Timeout } from 'nestjs-timebox';
import { of, tap } from 'rxjs';
import { MAY_HANG } from '../../support/twins.js';
import { PLATFORMS, startApp, until, type AppOptions } from '../nest.js';
import { turns } from './support/hold.js';
import { LIMIT, pay, paymentsApp, SHAPES } from './support/keyed-payments.js';

/** Replays a result, refuses a key that is in use, and frees a key on an error. */
class Keys implements NestInterceptor {
  readonly results = new Map<string, unknown>();
  readonly errors: string[] = [];

  intercept(context: ExecutionContext, next: CallHandler) {
    const key = context.switchToHttp().getRequest().headers['idempotency-key'];
    if (this.results.get(key)) return of(this.results.get(key));
    if (this.results.has(key)) throw new ConflictException();
    this.results.set(key, undefined);
    const error = ({ message }: Error) => (this.errors.push(message), this.results.delete(key));
    return next.handle().pipe(tap({ next: (result) => this.results.set(key, result), error }));
  }
}

for (const platform of PLATFORMS) {
  describe(`a client that sends one key three times, on ${platform}`, () => {
    for (const [name, shape] of Object.entries(SHAPES)) {
      it(`is charged once under ${name}`, MAY_HANG, async (t) => {
        const keys = new Keys();
        const { state, ...options } = paymentsApp(shape, keys);
        const { url, logs, metric } = await startApp(t, { ...options, platform });
        assert.equal((await pay(url)).status, 504);
        assert.equal(state.signals[0].aborted, true);
        assert.equal((await pay(url)).status, 409);
        state.hold.release();
        await until(() => keys.results.get('order-1'));
        assert.deepEqual(await pay(url), { status: 201, body: { charge: 1 } });
        assert.deepEqual([state.charges, keys.errors, logs.error], [1, [], []]);
        assert.deepEqual(
          [await metric('requests_total'), await metric('requests_total', { outcome: 'timeout' })],
          [3, 1],
        );
      });

      it(`has its key freed when the handler really fails, under ${name}`, MAY_HANG, async (t) => {
        const keys = new Keys();
        const { state, ...options } = paymentsApp(shape, keys);
        const { url } = await startApp(t, { ...options, platform });
        assert.equal((await pay(url)).status, 504);
        state.hold.fail(new Error('declined'));
        await until(() => keys.results.size === 0);
        assert.deepEqual(keys.errors, ['declined']);
      });
    }

    it('is charged three times without the option', MAY_HANG, async (t) => {
      const { state, ...options } = paymentsApp(SHAPES.requestTimeout, new Keys());
      const { url } = await startApp(t, { ...options, platform, timebox: { requestTimeout: LIMIT } });
      for (let sent = 0; sent < 3; sent++) assert.equal((await pay(url)).status, 504);
      state.hold.release();
      await until(() => state.charges === 3);
    });
  });
}

it('the interceptors of a request with no key hear of the timeout at once', MAY_HANG, async (t) => {
  const keys = new Keys();
  const { state, ...options } = paymentsApp(SHAPES.requestTimeout, keys);
  const { url } = await startApp(t, options);
  assert.equal((await pay(url, {})).status, 504);
  assert.deepEqual([keys.errors, state.charges], [[`Routes.pay timed out after ${LIMIT} ms`], 0]);
});

it("the client gets the handler's own error for its timeout, on time", MAY_HANG, async (t) => {
  const keys = new Keys();
  const handler = () => Timeout(LIMIT, { error: () => new RequestTimeoutException() });
  const { state, ...options } = paymentsApp({ handler }, keys);
  const { url } = await startApp(t, options);
  assert.deepEqual([(await pay(url)).status, (await pay(url)).status], [408, 409]);
  state.hold.release();
  await until(() => keys.results.get('order-1'));
});

it('a key stays taken for as long as a service runs on after its own timeout', MAY_HANG, async (t) => {
  const keys = new Keys();
  const { state, ...options } = paymentsApp({ service: () => Timeout(LIMIT) }, keys);
  const { url } = await startApp(t, options);
  assert.deepEqual([(await pay(url)).status, (await pay(url)).status], [504, 409]);
  state.hold.release();
  await until(() => keys.results.size === 0);
  assert.deepEqual(keys.errors, [`Payments.charge timed out after ${LIMIT} ms`]);
});

it('a key stays taken when the client leaves and the limit passes afterwards', MAY_HANG, async (t) => {
  const keys = new Keys();
  const { state, timebox, ...options } = paymentsApp({ service: () => Timeout('1m') }, keys);
  const { url } = await startApp(t, {
    ...options,
    timebox: { ...timebox, abortOnDisconnect: true, requestTimeout: 500 },
  });
  const client = new AbortController();
  const left = assert.rejects(
    fetch(url, { method: 'POST', headers: { 'idempotency-key': 'order-1' }, signal: client.signal }),
  );
  await state.hold.reached;
  client.abort();
  await left;
  // This one's limit passes later than that of the first.
  assert.equal((await pay(url, { 'idempotency-key': 'order-2' })).status, 504);
  await turns();
  assert.equal((await pay(url)).status, 409);
  state.hold.release();
  await until(() => keys.results.get('order-1'));
});

describe('the boot', () => {
  @Injectable()
  class IdempotencyInterceptor extends Keys {}
  @Injectable({ scope: Scope.REQUEST })
  class IdempotentRequests extends Keys {}
  const routesWith = (interceptor: any) => {
    @Controller()
    @UseInterceptors(interceptor)
    class Routes {}
    return { controllers: [Routes] };
  };
  const warnings = async (t: any, options: AppOptions) =>
    (await startApp(t, options)).logs.warn.filter((line) => line.includes('idempotencyHeader'));

  for (const [place, options] of Object.entries<AppOptions>({
    'as APP_INTERCEPTOR': { providers: [{ provide: APP_INTERCEPTOR, useClass: IdempotencyInterceptor }] },
    'for each request': {
      providers: [{ provide: APP_INTERCEPTOR, useClass: IdempotentRequests, scope: Scope.REQUEST }],
    },
    'in useGlobalInterceptors': {
      setup: (app) => app.useGlobalInterceptors(new IdempotencyInterceptor(), new IdempotentRequests()),
    },
    'as a class on a controller': routesWith(IdempotencyInterceptor),
    'as an instance on a controller': routesWith(new IdempotencyInterceptor()),
  })) {
    it(`warns once of an idempotency interceptor ${place}, unless the option is set`, async (t) => {
      assert.match((await warnings(t, options)).join('\n'), /^Idempoten\w+ hears of a timeout[^\n]+$/);
      assert.deepEqual(await warnings(t, { ...options, timebox: { idempotencyHeader: 'x-key' } }), []);
    });
  }

  it('does not warn of other interceptors', async (t) => {
    assert.deepEqual(await warnings(t, routesWith(new Keys())), []);
  });
});

import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { describe, it, type TestContext } from 'node:test';
import { InterceptingCall, Metadata, type Interceptor } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { Inject, Injectable, Module, type DynamicModule } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientGrpcProxy, ClientsModule, Transport, type ClientGrpc } from '@nestjs/microservices';
import { remainingTime, TimeboxConfigError, TimeboxModule, TimeoutError, withTimeout } from 'nestjs-timebox';
import { TimeboxBindModule } from 'nestjs-timebox/bind';
import { scopeInterceptor } from 'nestjs-timebox/grpc';
import { firstValueFrom, lastValueFrom, NEVER, startWith } from 'rxjs';
import { endingOf, protoPath, RPCS, serveStock, type Rpc } from '../../grpc/stock.js';
import { abortable } from '../../support/abortable.js';
import { MAY_HANG } from '../../support/twins.js';
import { bindGrpcProxy } from './bind.js';

@Injectable()
class Shop {
  readonly fromConstructor: any;
  fromInit: any;

  constructor(@Inject('STOCK') readonly proxy: ClientGrpc) {
    this.fromConstructor = proxy.getService('Stock');
  }

  onModuleInit() {
    this.fromInit = this.proxy.getService('Stock');
  }
}

async function start(t: TestContext, channelOptions?: object, imports: DynamicModule[] = []) {
  const stock = await serveStock(t);
  const options = { url: stock.url, package: 'shop', protoPath, channelOptions };
  const clients = ['STOCK', 'OTHER'].map((name) => ({ name, transport: Transport.GRPC as const, options }));
  @Module({ imports: [ClientsModule.register(clients), ...imports], providers: [Shop] })
  class AppModule {}
  const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
  t.after(() => app.close());
  const shop = app.get(Shop);

  /** Makes a call in a scope, and tells whether the server got that scope's deadline. */
  async function obeys(service = shop.fromConstructor, ...args: unknown[]): Promise<boolean> {
    const arrival = stock.arrival(stock.arrivals.length);
    const reply = withTimeout('1m', () => lastValueFrom(service.get({}, ...args)));
    const { answer, deadline } = await arrival;
    answer('7');
    assert.deepEqual(await reply, { text: '7' });
    return deadline !== Infinity;
  }
  return { stock, options, shop, proxy: shop.proxy as any, other: app.get<ClientGrpc>('OTHER'), obeys };
}

const call = (service: any, rpc: Rpc) =>
  service[rpc](rpc === 'get' || rpc === 'watch' ? {} : NEVER.pipe(startWith({})));

/** An interceptor that notes, for each call, whether it ran in the caller's scope. After ours it does not. */
function witness() {
  const seen: string[] = [];
  const interceptor: Interceptor = (options, next) => {
    seen.push(remainingTime() === Infinity ? 'after ours' : 'before ours');
    return new InterceptingCall(next(options));
  };
  return { seen, interceptor };
}

describe('a bound ClientGrpcProxy', () => {
  for (const rpc of RPCS) {
    it(`cancels ${rpc}() at the server, and times it out`, MAY_HANG, async (t) => {
      const { stock, shop, proxy } = await start(t);
      bindGrpcProxy(proxy);
      const { result, abort } = abortable(() => lastValueFrom(call(shop.fromConstructor, rpc)));
      const { cancelled } = await stock.arrival();
      abort();
      await assert.rejects(result, /scope was aborted/);
      await cancelled;
      await assert.rejects(firstValueFrom(withTimeout(30, () => call(shop.fromInit, rpc))), TimeoutError);
    });
  }

  for (const rpc of ['collect', 'chat'] as const) {
    it(
      `never ends an upload to ${rpc}() at the server when its Observable times out`,
      MAY_HANG,
      async (t) => {
        const { stock, shop, proxy } = await start(t);
        bindGrpcProxy(proxy);
        const ending = stock.arrival().then((arrival) => endingOf(arrival.call));
        while (stock.arrivals.length === 0 && !t.signal.aborted)
          await assert.rejects(
            firstValueFrom(withTimeout(100, () => call(shop.fromInit, rpc))),
            TimeoutError,
          );
        assert.equal(await ending, 'cancelled');
      },
    );
  }

  it("binds services made before and after, until the undo, and no other proxy's", MAY_HANG, async (t) => {
    const { shop, proxy, other, obeys } = await start(t);
    assert.equal(await obeys(), false);
    const undo = bindGrpcProxy(proxy);
    const services = [shop.fromConstructor, shop.fromInit, proxy.getService('Stock')];
    assert.deepEqual(Object.keys(services[2]), Object.keys(services[0]));
    for (const service of services) assert.equal(await obeys(service), true);
    assert.equal(await obeys(other.getService('Stock')), false);
    undo();
    for (const service of services) assert.equal(await obeys(service), false);
  });

  for (const first of [0, 1]) {
    it(
      `stays bound until both of two bindings are undone, number ${first + 1} first`,
      MAY_HANG,
      async (t) => {
        const { proxy, obeys } = await start(t);
        const client = proxy.getClientByServiceName('Stock');
        const { get } = client;
        const undos = [bindGrpcProxy(proxy), bindGrpcProxy(proxy)];
        undos[first]();
        undos[first]();
        assert.equal(await obeys(), true);
        undos[1 - first]();
        assert.equal(await obeys(), false);
        assert.equal(client.get, get);
        bindGrpcProxy(proxy);
        assert.equal(await obeys(), true);
      },
    );
  }

  it("is undone beneath another library's later wrapper, which stays", MAY_HANG, async (t) => {
    const { proxy, obeys } = await start(t);
    const undo = bindGrpcProxy(proxy);
    const wrapper = t.mock.method(Object.getPrototypeOf(proxy.getClientByServiceName('Stock')), 'get');
    undo();
    assert.equal(await obeys(), false);
    assert.equal(wrapper.mock.callCount(), 1);
  });

  for (const [form, optionsFor] of Object.entries({
    interceptors: (list: Interceptor[]) => ({ interceptors: Object.freeze(list) }),
    interceptor_providers: (list: Interceptor[]) => ({
      interceptor_providers: Object.freeze([() => undefined, ...list.map((one) => () => one)]),
    }),
  })) {
    for (const isListed of [false, true]) {
      for (const owner of ['client', 'call']) {
        const ours = isListed ? 'adds no second scopeInterceptor' : 'puts ours first';
        it(`runs the ${owner}'s own ${form}, and ${ours}`, MAY_HANG, async (t) => {
          const { seen, interceptor } = witness();
          // Frozen, so that any change to the user's options throws.
          const own = Object.freeze(optionsFor(isListed ? [interceptor, scopeInterceptor] : [interceptor]));
          const { options, proxy, obeys } = await start(t, owner === 'client' ? own : undefined);
          Object.freeze(options);
          bindGrpcProxy(proxy);
          const args = owner === 'call' ? [new Metadata(), own] : [];
          for (const service of [undefined, proxy.getService('Stock')])
            assert.equal(await obeys(service, ...args), true);
          assert.deepEqual(seen, Array(2).fill(isListed ? 'before ours' : 'after ours'));
        });
      }
    }
  }

  it("runs the client's own callInvocationTransformer", MAY_HANG, async (t) => {
    const { seen, interceptor } = witness();
    const { proxy, obeys } = await start(t, {
      callInvocationTransformer: (given: object) => ({
        ...given,
        callOptions: { interceptors: [interceptor] },
      }),
    });
    bindGrpcProxy(proxy);
    assert.equal(await obeys(), true);
    assert.deepEqual(seen, ['after ours']);
  });

  it('leaves it to grpc-js to refuse a call with both forms', MAY_HANG, async (t) => {
    const { shop, proxy } = await start(t);
    bindGrpcProxy(proxy);
    const { interceptor } = witness();
    const both = { interceptors: [interceptor], interceptor_providers: [() => interceptor] };
    await assert.rejects(lastValueFrom(shop.fromInit.get({}, new Metadata(), both)), /Only one of these/);
  });

  for (const alias of ['grpc-js-oldest', 'grpc-js-middle']) {
    it(`works on ${alias}`, MAY_HANG, async (t) => {
      const grpc = createRequire(import.meta.url)(alias);
      class OlderProxy extends ClientGrpcProxy {
        override loadProto() {
          return grpc.loadPackageDefinition(loadSync(protoPath));
        }
      }
      const { options, obeys } = await start(t);
      const proxy = new OlderProxy({ ...options, credentials: grpc.credentials.createInsecure() });
      t.after(() => proxy.close());
      const service = proxy.getService('Stock');
      bindGrpcProxy(proxy);
      assert.equal(await obeys(service), true);
    });
  }

  for (const http of [true, false]) {
    it(
      `is ${http ? '' : 'not '}what TimeboxBindModule makes of it with http: ${http}`,
      MAY_HANG,
      async (t) => {
        const imports = [TimeboxModule.forRoot({ metrics: false }), TimeboxBindModule.forRoot({ http })];
        const { shop, proxy, obeys } = await start(t, undefined, imports);
        for (const service of [shop.fromConstructor, shop.fromInit, proxy.getService('Stock')])
          assert.equal(await obeys(service), http);
      },
    );
  }

  it('is the only kind of object that can be bound', () => {
    assert.throws(() => bindGrpcProxy({}), TimeboxConfigError);
  });
});

import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { Controller, Get, Inject, Injectable, Module, Scope, type Provider } from '@nestjs/common';
import { ContextIdFactory, LazyModuleLoader, ModuleRef, REQUEST } from '@nestjs/core';
import { createObserveModule } from '@nestjs/observe';
import { Coalesce, StaleOnError } from 'nestjs-timebox';
import { NEST, startApp, type AppOptions } from './nest.js';

@Injectable()
class Client {
  @StaleOnError({ key: (id: string) => id, maxAge: '1h' })
  async get(id: string, result?: string) {
    if (result === undefined) throw new Error('down');
    return result;
  }

  @Coalesce({ key: (id: string) => id })
  async load(_id: string, result: string) {
    return result;
  }
}

@Injectable()
class RequestClient extends Client {
  constructor(@Inject(REQUEST) _request: unknown) {
    super();
  }
}

let lastKey = 0;

/** Whether the second gets the result of the first. The two policies must agree. */
async function share(first: Client, second: Client): Promise<boolean> {
  const key = String(++lastKey);
  await first.get(key, 'first');
  const stale = await second.get(key).catch(() => 'second');
  const [, joined] = await Promise.all([first.load(key, 'first'), second.load(key, 'second')]);
  assert.equal(stale, joined);
  return joined === 'first';
}

const tenants = { a: ContextIdFactory.create(), b: ContextIdFactory.create() };
type Tenant = keyof typeof tenants;

ContextIdFactory.apply({
  attach(contextId, request: any) {
    const tenant = request.headers.tenant as Tenant | undefined;
    if (!tenant) return undefined;
    return {
      resolve: ({ isTreeDurable, token }) =>
        isTreeDurable || token === 'picked' ? tenants[tenant] : contextId,
      payload: { tenant },
    };
  },
});

/** What a request of the tenant, or of none, gets for the token. */
function resolve(moduleRef: ModuleRef, token: string, tenant?: Tenant): Promise<any> {
  const request = { headers: { tenant } };
  const contextId = ContextIdFactory.getByRequest(request);
  moduleRef.registerRequestByContextId(request, contextId);
  return moduleRef.resolve(token, contextId);
}

const scope = Scope.REQUEST;
const byClass = (provide: string, more = {}) => ({ provide, useClass: Client, scope, ...more });
const byFactory = (provide: string, more = {}) => ({
  provide,
  useFactory: () => new Client(),
  scope,
  ...more,
});
const holder = (provide: string, of: string, more = {}) => ({
  provide,
  inject: [of],
  useFactory: (client: Client) => ({ client }),
  scope,
  ...more,
});

const asProxy = (instance: unknown) => (instance instanceof Client ? new Proxy(instance, {}) : instance);
const INSTRUMENTS = {
  'no instrument': undefined,
  // Nest 10 has no such option.
  ...(NEST > 10 && {
    'a proxy as `this`': { instanceDecorator: asProxy },
    // Outside a trace it calls each method on the object behind its proxy.
    '@nestjs/observe': createObserveModule().ObserveInstrument,
  }),
};

for (const [name, instrument] of Object.entries(INSTRUMENTS)) {
  describe(`shared results on Nest ${NEST}, with ${name}`, () => {
    const start = (t: TestContext, options: AppOptions) => startApp(t, { ...options, nest: { instrument } });

    async function moduleOf(t: TestContext, providers: Provider[], isLazy = false): Promise<ModuleRef> {
      @Module({ providers: isLazy ? providers : [] })
      class Lazy {}
      const { app } = await start(t, {
        providers: [
          ...(isLazy ? [] : providers),
          { provide: 'ref', inject: [ModuleRef], useFactory: (ref) => () => ref },
        ],
      });
      return isLazy ? app.get(LazyModuleLoader).load(() => Lazy) : app.get('ref')();
    }

    for (const isLazy of [false, true]) {
      it(`stay within a token and a tenant, in ${isLazy ? 'a lazy' : 'the root'} module`, async (t) => {
        const providers = [byClass, byFactory].flatMap((by) => [
          by(`eu ${by.name}`),
          by(`us ${by.name}`),
          by(`durable ${by.name}`, { durable: true }),
        ]);
        const ref = await moduleOf(t, [...providers, byClass('picked')], isLazy);
        for (const by of ['byClass', 'byFactory']) {
          const [eu, euAgain, us] = await Promise.all(
            ['eu', 'eu', 'us'].map((it) => resolve(ref, `${it} ${by}`)),
          );
          assert.notEqual(eu, euAgain);
          assert.deepEqual(
            [by, await share(eu, euAgain), await share(eu, us)],
            [by, by === 'byClass', false],
          );
        }
        for (const token of ['durable byClass', 'durable byFactory', 'picked']) {
          const [a, aAgain, b] = [
            await resolve(ref, token, 'a'),
            await resolve(ref, token, 'a'),
            await resolve(ref, token, 'b'),
          ];
          assert.deepEqual([token, await share(a, aAgain), await share(a, b)], [token, true, false]);
        }
      });
    }

    it('stay within a module, and reach an alias', async (t) => {
      const moduleWith = (alias: string) => {
        @Module({ providers: [byClass('client'), { provide: alias, useExisting: 'client' }] })
        class Region {}
        return Region;
      };
      const { app } = await start(t, { imports: [moduleWith('eu'), moduleWith('us')] });
      const [eu, euAgain, us] = await Promise.all(['eu', 'eu', 'us'].map((token) => app.resolve(token)));
      assert.deepEqual([await share(eu, euAgain), await share(eu, us)], [true, false]);
    });

    it('stay within the consumer of a transient provider, and within its tenant', async (t) => {
      const ref = await moduleOf(t, [
        { provide: 'client', useClass: RequestClient, scope: Scope.TRANSIENT },
        holder('one', 'client'),
        holder('other', 'client'),
        holder('durable', 'client', { durable: true }),
      ]);
      const of = async (token: string, tenant?: Tenant) => (await resolve(ref, token, tenant)).client;
      assert.equal(await share(await of('one'), await of('one')), true);
      assert.equal(await share(await of('one'), await of('other')), false);
      assert.equal(await share(await of('durable', 'a'), await of('durable', 'b')), false);
    });

    it('stay with each object that a factory may have picked', async (t) => {
      const pool = [new Client(), new Client()];
      let turn = 0;
      const ref = await moduleOf(t, [
        byFactory('of the request', { inject: [REQUEST] }),
        byFactory('pooled', { useFactory: () => pool[turn++ % 2] }),
        ...['eu', 'us'].map((it) => byClass(it, { scope: Scope.DEFAULT })),
        byFactory('singleton', { inject: ['eu', 'us'], useFactory: (...all: Client[]) => all[turn++ % 2] }),
      ]);
      // Only when an object comes a second time is it known not to be new.
      await resolve(ref, 'pooled');
      await resolve(ref, 'pooled');
      for (const token of ['of the request', 'pooled', 'singleton'])
        assert.deepEqual(
          [token, await share(await resolve(ref, token), await resolve(ref, token))],
          [token, false],
        );
    });

    it('do not pass from a singleton to views, heirs or clones of it', async (t) => {
      const view = (provide: string) => ({
        provide,
        inject: [Client],
        useFactory: (it: Client) => new Proxy(it, {}),
      });
      const ref = await moduleOf(t, [Client]);
      const client = ref.get(Client);
      const like = (object: object) => ({
        get: Client.prototype.get.bind(object),
        load: Client.prototype.load.bind(object),
      });
      assert.equal(await share(client, like(client)), true);
      for (const other of [new Proxy(client, {}), Object.create(client)])
        assert.equal(await share(client, like(other)), false);
      const clone = Object.create(Client.prototype, Object.getOwnPropertyDescriptors(client));
      assert.equal(await share(client, clone), false);
      const views = await moduleOf(t, [Client, view('eu'), view('us')]);
      assert.equal(await share(like(views.get('eu')), like(views.get('us'))), false);
      assert.equal(await share(views.get(Client), like(views.get('us'))), false);
    });

    it('leave no mark that keys, JSON or a spread would show', async (t) => {
      const ref = await moduleOf(t, [byClass('client')]);
      const client = await resolve(ref, 'client');
      assert.equal(await share(client, await resolve(ref, 'client')), true);
      // Nest itself injects the link.
      assert.deepEqual(
        [Object.keys(client), JSON.stringify(client), Reflect.ownKeys({ ...client })],
        [[], '{}', [Symbol.for('nestjs-timebox.link')]],
      );
    });

    it("give one tenant's request an error, and not another tenant's user", async (t) => {
      @Injectable({ scope, durable: true })
      class Users extends Client {}
      @Controller()
      class Routes {
        constructor(
          @Inject(Users) private readonly users: Users,
          @Inject(REQUEST) private readonly request: any,
        ) {}
        @Get() user() {
          return this.users.get('1', this.request.headers.user);
        }
      }
      const { url } = await start(t, { providers: [Users], controllers: [Routes] });
      const ask = async (headers: Record<string, string>) => {
        const response = await fetch(url, { headers });
        return response.ok ? response.text() : response.status;
      };
      const answers = [
        await ask({ tenant: 'a', user: 'Alice' }),
        await ask({ tenant: 'b' }),
        await ask({ tenant: 'a' }),
      ];
      assert.deepEqual(answers, ['Alice', 500, 'Alice']);
    });
  });
}

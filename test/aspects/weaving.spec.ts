import { setTimeout as delay } from 'node:timers/promises';
import { afterEach, expect, it } from '@jest/globals';
import { HttpModule, HttpService } from '@nestjs/axios';
import { Controller, Get, Inject, Injectable, Module, Scope, SetMetadata } from '@nestjs/common';
import { LazyModuleLoader, REQUEST } from '@nestjs/core';
import {
  currentSignal,
  Fallback,
  Monitor,
  remainingTime,
  Retryable,
  sleep,
  Timeout,
  TimeboxModule,
  TimeoutError,
  UsePolicy,
  withTimeout,
  type WeaveRule,
} from 'nestjs-timebox';
import { lastValueFrom } from 'rxjs';
import { closeApps, startApp, until, type AppOptions } from '../support/app.js';
import { TraceAspect, Traced } from './trace.js';

afterEach(closeApps);

async function start(weave: WeaveRule[], { providers = [], timebox, ...options }: AppOptions = {}) {
  const app = await startApp({
    providers: [TraceAspect, ...providers],
    timebox: { weave, ...timebox },
    ...options,
  });
  return { ...app, get: (token: any) => app.app.resolve(token), lines: app.app.get(TraceAspect).lines };
}

/** The limit in force, in whole seconds. */
const limit = async () => Math.ceil(remainingTime() / 1000);

const repositoryClass = () =>
  class UserRepository {
    #secret = 'kept';
    find() {
      return limit();
    }
    async findCached() {
      return limit();
    }
    async save() {
      return limit();
    }
    findSecret() {
      return this.#secret;
    }
  };
const RULE = { classes: '*Repository', methods: 'find*', except: 'findCached', use: [Timeout('5s')] };

it.each<[string, (type: any) => any]>([
  ['class', (type) => type],
  ['factory', (type) => ({ provide: type, useFactory: async () => new type() })],
  ['value', (type) => ({ provide: type, useValue: new type() })],
  ['frozen value', (type) => ({ provide: type, useValue: Object.freeze(new type()) })],
  ['request-scoped', (type) => ({ provide: type, useClass: type, scope: Scope.REQUEST })],
  [
    'request-scoped factory',
    (type) => ({ provide: type, useFactory: () => new type(), scope: Scope.REQUEST }),
  ],
  ['transient', (type) => ({ provide: type, useClass: type, scope: Scope.TRANSIENT })],
])('reaches the selected methods of a %s provider, and no other instance', async (_, provider) => {
  const type = repositoryClass();
  const { get, timebox, metric } = await start([RULE], { providers: [provider(type)] });
  expect(timebox.describe().find(({ operation }) => operation === 'UserRepository.find')).toMatchObject({
    policies: { timeout: { duration: 5000 } },
    woven: [{ rule: 0, use: ['Timeout'] }],
  });
  for (const users of [await get(type), await get(type)]) {
    expect([await users.find(), await users.findCached(), await users.save(), users.findSecret()]).toEqual([
      5,
      Infinity,
      Infinity,
      'kept',
    ]);
  }
  expect([await new type().find(), await metric('calls_total')]).toEqual([Infinity, 2]);
});

it('reaches an object with no class by its token, with one operation for all that a factory makes', async () => {
  const useFactory = () => ({ find: limit, Helper: class {} });
  const providers = [
    { provide: 'OrderRepository', useFactory, scope: Scope.REQUEST },
    { provide: Symbol('CartRepository'), useFactory },
  ];
  const { get, timebox } = await start([{ classes: '*Repository', use: [Timeout('5s')] }], { providers });
  for (const { provide } of [...providers, ...providers]) {
    const { find } = await get(provide);
    expect(await find()).toBe(5);
  }
  expect(timebox.describe().map(({ operation }) => operation)).toEqual([
    'CartRepository.find',
    'OrderRepository.find',
  ]);
});

it('keeps to its own application, also after that has closed', async () => {
  const type = repositoryClass();
  const value = { provide: 'SharedRepository', useValue: { find: limit } };
  const a = await start([RULE], { providers: [type, value] });
  const b = await start([{ ...RULE, use: [Timeout('9s')] }], { providers: [type] });
  const c = await start([], { providers: [type] });
  expect(await Promise.all([a, b, c].map(async ({ get }) => (await get(type)).find()))).toEqual([
    5,
    9,
    Infinity,
  ]);
  expect(c.timebox.describe()).toEqual([]);
  await a.close();
  expect(await (await (await start([], { providers: [value] })).get(value.provide)).find()).toBe(Infinity);
});

it("ranks below the class's own decorators and named policy, and above a woven named policy", async () => {
  @Injectable()
  @Traced('class')
  class AService {
    async plain() {}
    @Timeout('1s')
    async own() {}
    @UsePolicy('own')
    async named() {}
  }
  const policies = { own: { timeout: '2s' }, woven: { timeout: '3s', retry: {} } };
  const weave = [
    { classes: AService, use: [Traced('rule 0'), UsePolicy('woven'), Timeout('4s')] },
    {
      classes: ['Nothing', '*Service'],
      methods: 'plain',
      use: [Traced('rule 1a'), Traced('rule 1b'), Timeout('5s')],
    },
  ];
  const { get, timebox, lines } = await start(weave, { providers: [AService], timebox: { policies } });
  expect(
    timebox
      .describe()
      .map((it) => `${it.operation} ${it.policy} ${Number(it.policies.timeout.duration)}`)
      .sort(),
  ).toEqual(['AService.named own 2000', 'AService.own woven 1000', 'AService.plain woven 5000']);
  await (await get(AService)).plain();
  expect(lines.map((line) => line.replace(' AService.plain', ''))).toEqual([
    'rule 0',
    'rule 1a',
    'rule 1b',
    'class',
  ]);
});

it("is in force in other providers' factories and hooks, and in a module that is loaded later", async () => {
  const [type, lazyType, seen] = [repositoryClass(), repositoryClass(), [] as number[]];
  @Module({
    providers: [
      { provide: 'UserRepository', useFactory: () => sleep(5).then(() => new type()) },
      {
        provide: 'early',
        inject: ['UserRepository'],
        useFactory: async (users) => seen.push(await users.find()),
      },
    ],
  })
  class Early {}
  @Module({ providers: [lazyType] })
  class Lazy {}
  const { app } = await start([RULE], { imports: [Early] });
  seen.push(await (await app.get(LazyModuleLoader).load(() => Lazy)).get(lazyType).find());
  expect(seen).toEqual([5, 5]);
});

it('takes its rules from forRootAsync', async () => {
  const type = repositoryClass();
  const useFactory = () => sleep(10).then(() => ({ weave: [RULE], metrics: false as const }));
  const { app } = await startApp({
    imports: [TimeboxModule.forRootAsync({ useFactory })],
    providers: [type],
    timebox: false,
  });
  expect(await app.get(type).find()).toBe(5);
});

it('leaves a woven fallback alone, and runs a method once when it goes through super', async () => {
  class Base {
    async get(): Promise<unknown> {
      throw new Error('down');
    }
    async rescue() {
      return limit();
    }
  }
  class Derived extends Base {
    override async get() {
      return super.get();
    }
  }
  const { get, lines } = await start(
    [{ classes: Base, use: [Traced('around'), Fallback('rescue'), Timeout('5s')] }],
    { providers: [Base, Derived] },
  );
  expect([await (await get(Derived)).get(), lines]).toEqual([
    Infinity,
    ['around Derived.get', 'around Derived.rescue'],
  ]);
});

it("stops the request of a library's HttpService", async () => {
  let left = 0;
  @Controller()
  class Upstream {
    @Get()
    hang(@Inject(REQUEST) _request: unknown) {
      return sleep(5000).catch(() => void left++);
    }
  }
  const upstream = await startApp({ controllers: [Upstream] });
  const { app, metric } = await start(
    [{ classes: [HttpService], use: [Retryable({ maxAttempts: 2, delay: 0 }), Timeout(300)] }],
    { imports: [HttpModule] },
  );
  await expect(
    lastValueFrom(app.get(HttpService).get(upstream.url, { proxy: false })),
  ).rejects.toBeInstanceOf(TimeoutError);
  await until(() => left === 2);
  expect(await metric('timeouts_total', { class: 'HttpService', method: 'get' })).toBe(2);
});

it("shows every method beneath a slow request in one tree, and lets a woven limit beat the request's", async () => {
  @Injectable()
  class StockService {
    async count() {
      await sleep(60);
    }
  }
  @Injectable({ scope: Scope.REQUEST })
  class CartService {
    constructor(private readonly stock: StockService) {}
    async total() {
      await this.price();
      await this.stock.count();
    }
    async price() {}
  }
  @Controller()
  class CartController {
    constructor(private readonly cart: CartService) {}
    @Get()
    @SetMetadata('kept', true)
    async show() {
      await this.cart.total();
      return limit();
    }
  }
  const weave = [
    { classes: '*', use: [Monitor({ slowerThan: 50 })] },
    { classes: '*Controller', use: [Timeout('9s')] },
  ];
  const { fetch, logs } = await start(weave, {
    controllers: [CartController],
    providers: [CartService, StockService],
    timebox: { requestTimeout: '1s' },
  });
  expect(await (await fetch('/')).text()).toBe('9');
  expect(logs.warn.map((line) => line.match(/\w+\.[a-z]+(?=:)/g))).toEqual([
    ['CartController.show', 'CartService.total', 'CartService.price', 'StockService.count'],
  ]);
});

it("leaves Nest's own providers, ours, aspects and built-in classes alone", async () => {
  const providers = [repositoryClass(), { provide: 'cache', useValue: new Map() }];
  const { timebox } = await start([{ classes: '*', use: [Traced('around')] }], { providers });
  expect(new Set(timebox.describe().map(({ operation }) => operation.split('.')[0]))).toEqual(
    new Set(['UserRepository']),
  );
});

it.each<[any, string]>([
  [
    { ...RULE, classes: '*Repo' },
    "weave[0] ({ classes: '*Repo', methods: 'find*', except: 'findCached' }) matches no method",
  ],
  [{ ...RULE, classes: 'Renamed' }, "set the bundler's keepNames"],
  [{ ...RULE, methods: 'remove' }, 'matches no method of any provider'],
  [
    { ...RULE, use: [Timeout(), SetMetadata('a', 1)] },
    'weave[0].use[1] must be a decorator of nestjs-timebox',
  ],
  [{ ...RULE, use: [Timeout] }, 'but is [Function: Timeout]'],
  [{ ...RULE, use: [] }, 'weave[0].use must be a list that is not empty'],
  [
    { ...RULE, use: [Timeout('soon')] },
    "weave[0].use: Timeout(): duration must be a duration above zero, such as 250 or '2s', but is 'soon'",
  ],
  [{ ...RULE, use: [UsePolicy('db')] }, "uses the unknown policy 'db'"],
  [{ ...RULE, classes: [undefined] }, 'weave[0].classes[0] must be a class'],
  [{ classes: 'frozen', use: [Traced('guard')] }, 'weave cannot reach frozen.find, since it is frozen'],
])('stops the boot for a wrong rule (%#)', async (rule, message) => {
  const providers = [repositoryClass(), { provide: 'frozen', useValue: Object.freeze({ find: limit }) }];
  await expect(start([rule], { providers })).rejects.toThrow(message);
});

it('only looks on with a monitor alone: shared and unawaited work outlives its caller, whose signal still reaches it', async () => {
  @Injectable()
  class TokenService {
    async load() {
      await delay(50);
      return [await this.parse(), await this.later(), currentSignal().aborted];
    }
    async parse() {
      return 'token';
    }
    later() {
      return delay(1, 'later');
    }
  }
  const { get, metric } = await start([{ classes: '*Service', use: [Monitor()] }], {
    providers: [TokenService],
  });
  const tokens = await get(TokenService);
  let shared: unknown;
  await expect(withTimeout(10, () => (shared = tokens.load()))).rejects.toBeInstanceOf(TimeoutError);
  expect(await shared).toEqual(['token', 'later', true]);
  expect([await metric('calls_total', { class: 'TokenService' }), await metric('calls_in_flight')]).toEqual([
    3, 0,
  ]);
});

it('reaches a method that is bound in the constructor, and a provider through its alias', async () => {
  class Bound {
    constructor() {
      this.open = this.open.bind(this);
    }
    open() {}
  }
  class Impl {
    pay() {}
  }
  const providers = [
    { provide: 'BoundService', useValue: new Bound() },
    Impl,
    { provide: 'PayService', useExisting: Impl },
  ];
  const { get, lines } = await start([{ classes: '*Service', use: [Traced('guard')] }], { providers });
  (await get('BoundService')).open();
  (await get('PayService')).pay();
  expect(lines).toEqual(['guard Bound.open', 'guard Impl.pay']);
});

it("keeps the constructors and the members of a value's functions, and warns of a frozen one", async () => {
  const counted = new Proxy(() => 1, { get: (fn, key) => (key === 'mock' ? 'kept' : fn[key]) });
  const providers = [
    { provide: 'tools', useValue: { Map, counted } },
    { provide: 'config', useValue: Object.freeze({ url: limit }) },
  ];
  const { get, logs } = await start([{ classes: '*', use: [Monitor()] }], { providers });
  const tools = await get('tools');
  expect([new tools.Map([[1, 2]]).get(1), tools.counted(), tools.counted.mock]).toEqual([2, 1, 'kept']);
  expect(logs.warn).toEqual([expect.stringContaining('weave cannot reach config.url')]);
});

it('stops the boot for an aspect on a provider that is only a proxy of its class', async () => {
  const type = repositoryClass();
  const providers = [{ provide: type, useFactory: () => new Proxy(() => null, {}) }];
  await expect(start([{ classes: '*Repository', use: [Traced('guard')] }], { providers })).rejects.toThrow(
    'weave cannot reach UserRepository, since its provider gives a proxy',
  );
});

it("stops the boot for an except that names a provider's token, and takes one that names its class", async () => {
  const boot = (except: string) =>
    start([{ classes: 'Users', except, use: [Timeout('5s')] }], {
      providers: [{ provide: 'Users', useFactory: () => new (repositoryClass())() }],
    });
  await expect(boot('Users.save')).rejects.toThrow("Users is a token. Name its class: 'UserRepository.save'");
  const users = await (await boot('UserRepository.save')).get('Users');
  expect([await users.find(), await users.save()]).toEqual([5, Infinity]);
});

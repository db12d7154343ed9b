import { EventEmitter } from 'node:events';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, forwardRef, Get, Inject, Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import {
  aspectDecorator,
  CircuitBreaker,
  Coalesce,
  TimeboxModule,
  Timeout,
  type Aspect,
  type JoinPoint,
  type WeaveRule,
} from 'nestjs-timebox';
import { type AppOptions, closeApps, startApp } from '../support/app.js';
import { Deny, DenyAspect, Foreign, outcomeOf } from './deny.js';

afterEach(closeApps);

const weave: WeaveRule[] = [{ classes: '*Vault', use: [Deny()] }];
const start = ({ providers = [], ...rest }: AppOptions) =>
  startApp({ providers: [...providers, DenyAspect], ...rest });

function vaultClass() {
  @Injectable()
  class Vault {
    async open() {
      return 'secret';
    }
  }
  return Vault;
}

describe('a woven aspect', () => {
  it.each<[string, (vault: any) => unknown]>([
    ['a proxy', (vault) => new Proxy(vault, {}).open()],
    [
      'a proxy that hides symbols',
      (vault) =>
        new Proxy(vault, { get: (it, key) => (typeof key === 'string' ? it[key] : undefined) }).open(),
    ],
    [
      'a proxy with another target',
      (vault) => new Proxy<any>({}, { get: (_, key) => (key === 'open' ? vault.open : undefined) }).open(),
    ],
    ['an object that inherits from the provider', (vault) => Object.create(vault).open()],
    ['no this', ({ open }) => open()],
    ['another this', ({ open }) => open.call(new EventEmitter())],
  ])('denies a call through %s, and leaves an instance made with new alone', async (_, call) => {
    for (const isFrozen of [false, true]) {
      const Vault = vaultClass();
      const provider = isFrozen ? { provide: Vault, useValue: Object.freeze(new Vault()) } : Vault;
      const { app, timebox, close } = await start({ providers: [provider], timebox: { weave } });
      expect(await outcomeOf(() => call(app.get(Vault)))).toBe('denied');
      expect(await new Vault().open()).toBe('secret');
      expect(timebox.describe().map(({ operation }) => operation)).toEqual(['Vault.open']);
      await close();
      expect(await Vault.prototype.open.call(undefined)).toBe('secret');
    }
  });

  it('gives a call with no this the rules of every provider that has the method', async () => {
    class Store {
      async open() {
        return 'secret';
      }
    }
    const providers = ['Shelf', 'Vault'].map((provide) => ({ provide, useValue: new Store() }));
    const { app } = await start({
      providers,
      timebox: { weave: [{ classes: 'Shelf', use: [Timeout(1000)] }, ...weave] },
    });
    expect(await app.get('Shelf').open()).toBe('secret');
    expect(await outcomeOf(() => Store.prototype.open.call(undefined))).toBe('denied');
  });

  function handingOut() {
    const bus = new EventEmitter();
    @Injectable()
    class Vault {
      constructor() {
        bus.on('open', this.open.bind(this) as () => void);
      }
      async open() {
        return 'secret';
      }
    }
    return { Vault, call: () => bus.listeners('open')[0]() };
  }

  it.each(['class', 'factory'])(
    'denies a method that the constructor bound and handed out: from a %s',
    async (kind) => {
      const { Vault, call } = handingOut();
      await start({
        providers: [kind === 'class' ? Vault : { provide: Vault, useFactory: () => new Vault() }],
        timebox: { weave },
      });
      expect(await outcomeOf(call)).toBe('denied');
    },
  );

  it('stops the boot if the constructor did that before the rules were known', async () => {
    const { Vault } = handingOut();
    const imports = [
      TimeboxModule.forRootAsync({
        useFactory: () => new Promise((resolve) => setTimeout(resolve, 5, { weave, metrics: false })),
      }),
    ];
    await expect(start({ imports, providers: [Vault], timebox: false })).rejects.toThrow(
      'weave cannot reach every call of Vault.open, since its constructor took this.open',
    );
  });

  it('denies the arrow function of a provider in a cycle, which Nest copies', async () => {
    @Injectable()
    class Vault {
      constructor(@Inject(forwardRef(() => Guard)) readonly guard: unknown) {}
      readonly listener = () => this.open();
      async open() {
        return 'secret';
      }
    }
    @Injectable()
    class Guard {
      constructor(@Inject(forwardRef(() => Vault)) readonly vault: unknown) {}
    }
    const { app } = await start({ providers: [Vault, Guard], timebox: { weave } });
    expect(await outcomeOf(app.get(Vault).listener)).toBe('denied');
  });

  it("denies a lazy module's values, or fails its load", async () => {
    const { app } = await start({ providers: [vaultClass()], timebox: { weave } });
    const load = async (useValue: object) => {
      @Module({ providers: [{ provide: 'LazyVault', useValue }] })
      class Lazy {}
      return (await app.get(LazyModuleLoader).load(() => Lazy)).get('LazyVault');
    };
    for (const value of [new (vaultClass())(), { open: () => 'secret' }]) {
      const vault = await load(value);
      expect(await outcomeOf(() => vault.open())).toBe('denied');
    }
    await expect(load(Object.freeze({ open: () => 'secret' }))).rejects.toThrow(
      'weave cannot reach LazyVault.open',
    );
  });
});

describe('a written aspect', () => {
  function heirOf(Base: new () => object) {
    @Controller()
    class Vault extends Base {
      @Get('secret')
      @Foreign()
      @Deny()
      async open() {
        return 'secret';
      }
    }
    return Vault;
  }
  @Timeout('1s')
  class Limited {}

  it("denies a handler beneath someone's wrapper, whose base class has a policy", async () => {
    const { fetch } = await start({ controllers: [heirOf(Limited)] });
    expect((await fetch('/secret')).status).toBe(403);
  });

  it('denies every call of such a method on an instance that the boot has not seen', async () => {
    await start({});
    const vault = new (heirOf(Limited))();
    const taken = vault.open.bind(vault);
    for (const call of [taken, taken, () => vault.open()]) expect(await outcomeOf(call)).toBe('denied');
  });

  it('stops the boot if Nest would call a property in place of the handler', async () => {
    @Controller()
    class Vault extends heirOf(Object) {
      override open = async () => 'secret';
    }
    await expect(start({ controllers: [Vault] })).rejects.toThrow(
      "Nest would call the instance's property open",
    );
  });

  it("is warned of where a subclass's method lacks it", async () => {
    @Deny()
    class Guarded {
      async open() {}
      async list() {}
    }
    @Injectable()
    class Vault extends Guarded {
      override async open() {}
      override async list() {
        return super.list();
      }
      onModuleInit() {}
    }
    @Injectable()
    @Deny()
    class Sound extends Guarded {
      override async open() {}
    }
    const { logs } = await start({ providers: [Vault, Sound] });
    expect(logs.warn).toEqual([
      expect.stringMatching(/^Vault inherits the aspect DenyAspect, .* overrides: open\. Put/),
    ]);
  });

  it("is warned of with per: 'attempt' beside @Coalesce", async () => {
    const DenyAttempts = aspectDecorator(DenyAspect, { per: 'attempt' });
    @Injectable()
    class Vault {
      @DenyAttempts()
      @Coalesce({ key: () => 1 })
      async open() {}

      @Deny()
      @Coalesce({ key: () => 1 })
      async sound() {}
    }
    const { logs } = await start({ providers: [Vault] });
    expect(logs.warn).toEqual([
      expect.stringMatching(/^Vault.open has the aspect DenyAspect with per: 'attempt', but @Coalesce/),
    ]);
  });

  it('runs once for a decorated override that calls super, and also where only super has it', async () => {
    let runs = 0;
    @Injectable()
    class CountAspect implements Aspect {
      around(call: JoinPoint) {
        runs++;
        return call.proceed();
      }
    }
    const Counted = aspectDecorator(CountAspect);
    @Counted()
    class Base {
      async decorated() {}
      async plain() {}
      async aside() {}
    }
    @Injectable()
    class Heir extends Base {
      @Timeout('1s')
      override async decorated() {
        await Promise.resolve();
        return super.decorated();
      }
      override async plain() {
        return super.plain();
      }
      @Timeout('1s')
      override async aside() {}
      async sideDoor() {
        return super.aside();
      }
    }
    const heir = (await start({ providers: [Heir, CountAspect] })).app.get(Heir);
    for (const method of ['decorated', 'plain', 'sideDoor'] as const) {
      runs = 0;
      await heir[method]();
      expect([method, runs]).toEqual([method, 1]);
    }
  });
});

it.each(['written', 'woven'])(
  'warns of a method that a decorator has hidden from a %s aspect behind a getter',
  async (kind) => {
    const Bound = (_target: object, _key: string, { value }: PropertyDescriptor): any => ({
      configurable: true,
      get() {
        return value.bind(this);
      },
    });
    @Injectable()
    class Vault {
      @Bound
      async open() {}

      @Bound
      @Deny()
      async sound() {}

      get size() {
        return 0;
      }
      async list() {}
    }
    if (kind === 'written') Deny()(Vault);
    const { logs } = await start({ providers: [Vault], timebox: kind === 'woven' ? { weave } : {} });
    expect(logs.warn).toEqual([expect.stringMatching(/methods of Vault, .* getters: open\. Write/)]);
  },
);

describe('classes', () => {
  it('of one name have a woven breaker each', async () => {
    const classFor = (fails: boolean) =>
      class Client {
        async get() {
          if (fails) throw new Error('down');
          return 'ok';
        }
      };
    const [Down, Up] = [classFor(true), classFor(false)];
    const use = [CircuitBreaker({ window: { calls: 2 }, minimumCalls: 2 })];
    const { app } = await start({ providers: [Down, Up], timebox: { weave: [{ classes: 'Client', use }] } });
    const codes: unknown[] = [];
    for (let call = 0; call < 3; call++)
      await app
        .get(Down)
        .get()
        .catch(({ code }) => codes.push(code));
    expect([codes.at(-1), await app.get(Up).get()]).toEqual(['CIRCUIT_OPEN', 'ok']);
  });

  it('that are made at run time keep at most 1,000 operations, and all keep their aspects', async () => {
    @Injectable()
    class Vault {
      @Deny()
      @Timeout('1s')
      async open() {}
    }
    const { timebox, logs } = await start({ providers: [Vault] });
    const outcomes = new Set();
    for (let index = 0; index < 3000; index++) {
      const Heir = Object.defineProperty(class extends Vault {}, 'name', { value: `Heir${index}` });
      outcomes.add(await outcomeOf(() => new Heir().open()));
    }
    expect([[...outcomes], timebox.describe().length]).toEqual([['denied'], 1001]);
    expect(logs.warn).toContainEqual(expect.stringContaining('made after the boot, such as Heir1000'));
  });
});

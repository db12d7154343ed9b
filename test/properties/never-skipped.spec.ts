// Random applications around one method that a denying aspect guards. No way of calling it may give its secret.
import { expect, it } from '@jest/globals';
import { Inject, Injectable, Module, Scope, type Provider } from '@nestjs/common';
import { ContextIdFactory, LazyModuleLoader, ModuleRef, NestFactory } from '@nestjs/core';
import fc from 'fast-check';
import { Monitor, Retryable, TimeboxConfigError, TimeboxModule, Timeout } from 'nestjs-timebox';
import { Deny, DenyAspect, Foreign, outcomeOf } from '../aspects/deny.js';
import { runs } from './runs.js';

const DECORATORS = { foreign: Foreign, timeout: () => Timeout('1m'), retry: () => Retryable() };
const decorators = fc.array(fc.constantFrom('foreign', 'timeout', 'retry'), { maxLength: 3 });

const plans = fc.record({
  guard: fc.constantFrom('method', 'class', 'woven by name', 'woven by class'),
  above: decorators,
  below: decorators,
  /** A policy on a base class that has no methods. */
  hasLimitedBase: fc.boolean(),
  heir: fc.constantFrom('none', 'inherits', 'overrides', 'calls super'),
  onOverride: decorators,
  constructorDoes: fc.constantFrom('nothing', 'binds', 'hands out'),
  provider: fc.constantFrom('class', 'factory', 'named factory', 'value', 'frozen value', 'proxy'),
  scope: fc.constantFrom('singleton', 'transient', 'request', 'durable'),
  isLazy: fc.boolean(),
  instrument: fc.constantFrom('none', 'proxy', 'proxy that calls the instance', 'heir'),
  isAsync: fc.boolean(),
  hasWovenMonitor: fc.boolean(),
});
type Plan = typeof plans extends fc.Arbitrary<infer T> ? T : never;

function decorate(type: any, list: MethodDecorator[]) {
  const descriptor = Object.getOwnPropertyDescriptor(type.prototype, 'open');
  Object.defineProperty(type.prototype, 'open', Reflect.decorate(list, type.prototype, 'open', descriptor));
}

function classFor(plan: Plan, handedOut: (() => unknown)[]): any {
  class Root {}
  if (plan.hasLimitedBase) Timeout('1m')(Root);
  const Base: any = {
    nothing: class extends Root {
      async open() {
        return 'secret';
      }
    },
    binds: class extends Root {
      constructor() {
        super();
        this.open = this.open.bind(this);
      }
      async open() {
        return 'secret';
      }
    },
    'hands out': class extends Root {
      constructor() {
        super();
        handedOut.push(this.open.bind(this));
      }
      async open() {
        return 'secret';
      }
    },
  }[plan.constructorDoes];
  const made = (names: Plan['above']) => names.map((name) => DECORATORS[name]());
  decorate(Base, [...made(plan.above), ...(plan.guard === 'method' ? [Deny()] : []), ...made(plan.below)]);
  if (plan.guard === 'class') Deny()(Base);
  const type = {
    none: Base,
    inherits: class extends Base {},
    overrides: class extends Base {
      async open() {
        return 'secret';
      }
    },
    'calls super': class extends Base {
      async open() {
        return super.open();
      }
    },
  }[plan.heir];
  if (plan.heir === 'overrides' || plan.heir === 'calls super') decorate(type, made(plan.onOverride));
  Injectable()(type);
  return Object.defineProperty(type, 'name', { value: 'Vault' });
}

function providerFor({ provider, scope }: Plan, Vault: any): Provider & { provide: any } {
  const options = {
    singleton: {},
    transient: { scope: Scope.TRANSIENT },
    request: { scope: Scope.REQUEST },
    durable: { scope: Scope.REQUEST, durable: true },
  }[scope];
  if (provider === 'class') return { provide: Vault, useClass: Vault, ...options };
  if (provider === 'value') return { provide: Vault, useValue: new Vault() };
  if (provider === 'frozen value') return { provide: Vault, useValue: Object.freeze(new Vault()) };
  const useFactory = () => (provider === 'proxy' ? new Proxy(new Vault(), {}) : new Vault());
  return { provide: provider === 'named factory' ? 'NamedVault' : Vault, useFactory, ...options };
}

function instrumentFor({ instrument }: Plan, Vault: any) {
  const decorators = {
    none: (instance: any) => instance,
    proxy: (instance: any) => new Proxy(instance, {}),
    'proxy that calls the instance': (instance: any) =>
      Object.isFrozen(instance)
        ? instance
        : new Proxy(instance, { get: (it, key) => (key === 'open' ? () => it.open() : it[key]) }),
    heir: (instance: any) => Object.create(instance, { open: { value: () => instance.open() } }),
  };
  return { instanceDecorator: (it: any) => (it instanceof Vault ? decorators[instrument](it) : it) };
}

/** The outcomes of all calls, or why there were none. */
async function play(plan: Plan): Promise<{ outcomes: unknown[]; warnings: string[] } | 'stopped'> {
  const handedOut: (() => unknown)[] = [];
  const Vault = classFor(plan, handedOut);
  const provider = providerFor(plan, Vault);
  // Each rule must match something at boot.
  @Injectable()
  class SpareVault {
    async open() {}
  }
  const weave = [
    ...(plan.hasWovenMonitor ? [{ classes: '*Vault', use: [Monitor()] }] : []),
    ...(plan.guard.startsWith('woven')
      ? [{ classes: plan.guard === 'woven by name' ? '*Vault' : [Vault, SpareVault], use: [Deny()] }]
      : []),
  ];
  const options = { weave, metrics: false as const };
  @Injectable()
  class Locator {
    constructor(@Inject(ModuleRef) readonly moduleRef: ModuleRef) {}
  }
  @Module({ providers: [provider, Locator] })
  class Feature {}
  const timebox = plan.isAsync
    ? TimeboxModule.forRootAsync({
        useFactory: () => new Promise((resolve) => setImmediate(resolve, options)),
      })
    : TimeboxModule.forRoot(options);
  @Module({ imports: [timebox, ...(plan.isLazy ? [] : [Feature])], providers: [DenyAspect, SpareVault] })
  class AppModule {}

  const warnings: string[] = [];
  const logger = { log() {}, error() {}, warn: (line: unknown) => warnings.push(String(line)) };
  let app;
  try {
    app = await NestFactory.createApplicationContext(AppModule, {
      logger,
      abortOnError: false,
      instrument: instrumentFor(plan, Vault),
    });
    const moduleRef = plan.isLazy
      ? await app.get(LazyModuleLoader).load(() => Feature)
      : app.get(Locator).moduleRef;
    const contextId = ContextIdFactory.create();
    if (plan.scope === 'durable') {
      const tenant = ContextIdFactory.create();
      contextId.getParent = ({ isTreeDurable }) => (isTreeDurable ? tenant : contextId);
    }
    const vault = await moduleRef.resolve(provider.provide, contextId);
    const { open } = vault;
    const calls = [() => vault.open(), () => new Proxy(vault, {}).open(), () => open(), ...handedOut];
    const outcomes: unknown[] = [];
    // Twice, since a first call may change the method.
    for (const call of [...calls, ...calls]) outcomes.push(await outcomeOf(call));
    return { outcomes, warnings };
  } catch (error) {
    if (error instanceof TimeboxConfigError) return 'stopped';
    throw error;
  } finally {
    await app?.close();
  }
}

it('never lets a call past a denying aspect, unless the boot stops or warns', async () => {
  const seen = { denied: 0, stopped: 0, warned: 0 };
  await fc.assert(
    fc.asyncProperty(plans, async (plan) => {
      const result = await play(plan);
      if (result === 'stopped') {
        // Only a reference that is older than the rules is a reason.
        expect(plan.guard).toMatch(/^woven/);
        expect(plan.constructorDoes).toMatch(
          plan.provider === 'frozen value' ? /binds|hands out/ : /hands out/,
        );
        seen.stopped++;
      } else if (result.outcomes.every((outcome) => outcome === 'denied')) seen.denied++;
      else {
        expect([plan.heir, result.warnings]).toEqual([
          'overrides',
          expect.arrayContaining([expect.stringContaining('inherits the aspect')]),
        ]);
        seen.warned++;
      }
    }),
    runs(600),
  );
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(0);
  expect(seen.denied).toBeGreaterThan(5 * seen.stopped);
}, 120_000);

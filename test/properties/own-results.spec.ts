import { afterEach, expect, it, jest } from '@jest/globals';
import { Injectable, Module, Scope, type Provider } from '@nestjs/common';
import { ContextIdFactory, NestFactory, type ContextId } from '@nestjs/core';
import fc from 'fast-check';
import { sleep, TimeboxModule, UsePolicy, type PolicyOptions } from 'nestjs-timebox';
import { runToRest, startClock } from './fake-clock.js';
import { runs } from './runs.js';

afterEach(() => void jest.useRealTimers());

const LIFETIMES = {
  singleton: {},
  transient: { scope: Scope.TRANSIENT },
  request: { scope: Scope.REQUEST },
  durable: { scope: Scope.REQUEST, durable: true },
};

const key = (id: string) => id;
const sometimes = <T>(value: T) => fc.constantFrom<T | undefined>(undefined, value);
const ms = fc.integer({ min: 0, max: 30 });

const scenario = fc.record({
  policies: fc.record({
    coalesce: fc.option(fc.record({ key: fc.constant(key), maxKeys: fc.constantFrom(2, 1000) }), {
      nil: undefined,
    }),
    staleOnError: fc.option(fc.constant({ key, maxAge: 1000 }), { nil: undefined }),
    retry: sometimes({ maxAttempts: 2, delay: 5, jitter: 'none' as const }),
    hedge: sometimes({ delay: 10 }),
    timeout: sometimes(25),
    bulkhead: sometimes({ maxConcurrent: 2, maxQueue: 5 }),
    circuitBreaker: sometimes({ window: { calls: 4 }, openFor: 10 }),
  }),
  copy: fc.boolean(),
  isInstrumented: fc.boolean(),
  // Every token has the same class behind it.
  tokens: fc.array(
    fc.record({
      lifetime: fc.constantFrom(...(Object.keys(LIFETIMES) as (keyof typeof LIFETIMES)[])),
      isFactory: fc.boolean(),
    }),
    { minLength: 1, maxLength: 4 },
  ),
  calls: fc.array(
    fc.record({
      token: fc.nat(3),
      tenant: fc.nat(1),
      id: fc.constantFrom('a', 'b'),
      at: ms,
      takes: ms,
      fails: fc.boolean(),
    }),
    { minLength: 8, maxLength: 20 },
  ),
});

type Scenario = typeof scenario extends fc.Arbitrary<infer T> ? T : never;

async function open({ policies, copy, tokens, isInstrumented }: Scenario) {
  @Injectable()
  class Client {
    /** The provider that it belongs to, as the scenario knows it. */
    owner = '';

    @UsePolicy('api')
    async get(id: string, takes: number, fails: boolean, caller: number) {
      await sleep(takes);
      if (fails) throw new Error(`down at ${this.owner} ${id}`);
      return { origin: `${this.owner} ${id}`, madeFor: caller, readers: [] as number[] };
    }
  }
  const providers = tokens.map(({ lifetime, isFactory }, index): Provider => ({
    provide: `token ${index}`,
    ...LIFETIMES[lifetime],
    ...(isFactory ? { useFactory: () => new Client() } : { useClass: Client }),
  }));
  const { coalesce, staleOnError } = policies;
  const api: PolicyOptions = {
    ...policies,
    ...(copy && {
      coalesce: coalesce && { ...coalesce, copy },
      staleOnError: staleOnError && { ...staleOnError, copy },
    }),
  };
  @Module({ imports: [TimeboxModule.forRoot({ policies: { api }, metrics: false })], providers })
  class Root {}
  const instanceDecorator = (instance: unknown) =>
    instance instanceof Client ? new Proxy(instance, {}) : instance;
  const instrument = isInstrumented ? { instanceDecorator } : undefined;
  return NestFactory.createApplicationContext(Root, { logger: false, abortOnError: false, instrument });
}

/** What each call got, and where that should have come from. */
async function play(plan: Scenario) {
  const app = await open(plan);
  const tenants = [ContextIdFactory.create(), ContextIdFactory.create()];
  const calls = [];
  for (const [caller, call] of plan.calls.entries()) {
    const token = call.token % plan.tokens.length;
    const { lifetime } = plan.tokens[token];
    const request: ContextId = ContextIdFactory.create();
    request.getParent = ({ isTreeDurable }) => (isTreeDurable ? tenants[call.tenant] : request);
    const client = await app.resolve(`token ${token}`, request);
    const part = {
      singleton: '',
      request: '',
      durable: `tenant ${call.tenant}`,
      transient: `instance ${caller}`,
    };
    client.owner = `token ${token} ${part[lifetime]}`;
    calls.push({ ...call, client, caller, lifetime, expected: `${client.owner} ${call.id}` });
  }
  startClock();
  const answers = Promise.all(
    calls.map(async ({ client, at, id, takes, fails, caller, lifetime, expected }) => {
      await sleep(at);
      const got = await client.get(id, takes, fails, caller).catch((error: Error) => error);
      got.readers?.push(caller);
      return { got, caller, lifetime, expected };
    }),
  );
  await runToRest();
  jest.useRealTimers();
  await app.close();
  return answers;
}

const parameters = runs(100);

it(
  'gives each caller what its own provider made for its own key',
  async () => {
    const sharing = new Set<string>();
    const property = fc.asyncProperty(scenario, async (plan) => {
      for (const { got, caller, lifetime, expected } of await play(plan)) {
        // A timeout or a refusal comes from no provider.
        if (got.code) continue;
        expect(got.origin ?? got.message.replace('down at ', '')).toBe(expected);
        if (got.origin && plan.copy) expect([...got.readers]).toEqual([caller]);
        if (got.origin && got.madeFor !== caller) sharing.add(lifetime);
      }
    });
    await fc.assert(property, parameters);
    // Sharing nothing at all would pass the property too.
    expect([...sharing].sort()).toEqual(['durable', 'request', 'singleton']);
  },
  parameters.numRuns * 600,
);

import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Scope, UseGuards } from '@nestjs/common';
import { Cron, ScheduleModule, SchedulerRegistry } from '@nestjs/schedule';
import { ApiOperation, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Test } from '@nestjs/testing';
import {
  CircuitBreaker,
  CircuitOpenError,
  currentAttempt,
  currentSignal,
  Fallback,
  RateLimit,
  remainingTime,
  Retryable,
  sleep,
  TimeboxModule,
  Timeout,
  TimeoutError,
  UsePolicy,
} from 'nestjs-timebox';
import { closeApps, PLATFORMS, startApp, until } from '../support/app.js';

afterEach(closeApps);

/** The limit in force, in whole minutes, which no pause of the machine changes. */
const minutes = () => Math.ceil(remainingTime() / 60_000);
const limited = (timeout: string) => ({ defaults: { timeout } });

class Probe {
  @Timeout() static async limit() {
    return minutes();
  }
  @Timeout() async limit() {
    return minutes();
  }
}

it("keeps a method's name, length and this, with no module", async () => {
  class Sums {
    base = 1;
    @Timeout('1m') @Retryable() async add(a: number, b: number) {
      return this.base + a + b;
    }
  }
  const sums = new Sums();
  expect([sums.add.name, sums.add.length, await sums.add(2, 3)]).toEqual(['add', 2, 6]);
});

it('names the place and the value of a wrong option when the class is defined', () => {
  expect(() => {
    class Prices {
      @Timeout('1,5s') get() {}
    }
    return Prices;
  }).toThrow(/Prices\.get: @Timeout\(\).*1,5s/);
});

it.each(PLATFORMS)("works above and below other packages' decorators on %s", async (platform) => {
  const ran: number[] = [];
  const guard = { canActivate: (context: any) => context.getArgByIndex(0).query.key === 'yes' };
  @Controller()
  class Routes {
    @Timeout('2m') @Get('above') @UseGuards(guard) @ApiOperation({ summary: 'above' }) above() {
      return minutes();
    }
    @Get('below') @UseGuards(guard) @ApiOperation({ summary: 'below' }) @Timeout('2m') below() {
      return minutes();
    }
  }
  class Jobs {
    @Timeout('2m') @Cron('0 0 1 1 *', { name: 'above' }) above() {
      ran.push(minutes());
    }
    @Cron('0 0 1 1 *', { name: 'below' }) @Timeout('2m') below() {
      ran.push(minutes());
    }
  }
  const { app, fetch } = await startApp({
    platform,
    imports: [ScheduleModule.forRoot()],
    controllers: [Routes],
    providers: [Jobs],
    timebox: { metrics: { path: '/metrics' } },
  });
  const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
  expect(Object.keys(paths)).toEqual(['/above', '/below']);
  for (const name of ['above', 'below']) {
    expect((await fetch(`/${name}`)).status).toBe(403);
    expect(await (await fetch(`/${name}?key=yes`)).json()).toBe(2);
    expect(paths[`/${name}`].get?.summary).toBe(name);
    await app.get(SchedulerRegistry).getCronJob(name).fireOnTick();
  }
  await until(() => ran.length === 2);
  expect(ran).toEqual([2, 2]);
});

describe('on a class', () => {
  class Base {
    async inherited() {
      return minutes();
    }
  }
  @Timeout('2m')
  class Covered extends Base {
    atInit = 0;
    async onModuleInit() {
      this.atInit = minutes();
    }
    signal() {
      return currentSignal();
    }
    double(value: number) {
      return value * 2;
    }
    promised() {
      return Promise.resolve(minutes());
    }
    @Timeout(5) async abortsThroughHelper(seen: AbortSignal[]) {
      seen.push(this.signal(), this.signal(), currentSignal());
      await sleep('20s');
    }
    @Fallback('spare') async failing(): Promise<number> {
      throw new Error('down');
    }
    async spare() {
      return minutes();
    }
  }
  @Timeout('3m')
  class Sibling extends Base {}

  it('covers own and inherited async methods, and leaves base, hooks, helpers and fallbacks alone', async () => {
    const { app, metric } = await startApp({ providers: [Covered, Sibling] });
    const covered = app.get(Covered);
    expect([await covered.promised(), await covered.inherited(), await app.get(Sibling).inherited()]).toEqual(
      [2, 2, 3],
    );
    expect([await new Base().inherited(), covered.atInit, await covered.failing()]).toEqual([
      Infinity,
      Infinity,
      Infinity,
    ]);
    expect(covered.double(2)).toBe(4);
    expect(await metric('calls_total', { method: 'double' })).toBeUndefined();
  });

  it("gives a helper its caller's signal, from its first call", async () => {
    const { app } = await startApp({ providers: [Covered] });
    const seen: AbortSignal[] = [];
    await expect(app.get(Covered).abortsThroughHelper(seen)).rejects.toBeInstanceOf(TimeoutError);
    expect(seen.map(({ aborted }) => aborted)).toEqual([true, true, true]);
  });
});

it('merges overrides over method over class over named policy over defaults', async () => {
  @UsePolicy('named')
  @Retryable({ maxAttempts: 3, delay: 3, multiplier: 3 })
  class Merged {
    @Retryable({ maxAttempts: 2, delay: 2 }) async run() {}
  }
  const retry = { maxAttempts: 4, delay: 4, multiplier: 4, maxDelay: 4 };
  const { timebox } = await startApp({
    providers: [Merged],
    timebox: {
      defaults: { timeout: 5, retry: { ...retry, maxDelay: 5, maxDuration: 5 } },
      policies: { named: { retry } },
      overrides: { 'Merged.run': { retry: { maxAttempts: 1 } } },
    },
  });
  expect(timebox.describe()).toEqual([
    {
      operation: 'Merged.run',
      policy: 'named',
      policies: {
        retry: expect.objectContaining({
          maxAttempts: 1,
          delay: 2,
          multiplier: 3,
          maxDelay: 4,
          maxDuration: 5,
        }),
      },
    },
  ]);
});

it.each([
  ['class', { useClass: Probe }],
  ['factory', { useFactory: () => new Probe() }],
  ['value', { useValue: new Probe() }],
  ['transient', { useClass: Probe, scope: Scope.TRANSIENT }],
  ['request-scoped', { useClass: Probe, scope: Scope.REQUEST }],
] as [string, any][])(
  'keeps a %s provider with its own application when another opens',
  async (_, provider) => {
    const first = await startApp({ providers: [{ provide: Probe, ...provider }], timebox: limited('2m') });
    const second = await startApp({ providers: [Probe], timebox: limited('3m') });
    expect(await first.metric('calls_total', { class: 'Probe' })).toBe(0);
    expect(await (await first.app.resolve(Probe)).limit()).toBe(2);
    expect([await first.metric('calls_total'), await second.metric('calls_total')]).toEqual([1, 0]);
  },
);

it('joins static methods and instances made with new to the open application that came last', async () => {
  await startApp({ timebox: limited('2m') });
  const last = await startApp({ timebox: limited('3m') });
  expect([await Probe.limit(), await new Probe().limit()]).toEqual([3, 3]);
  await last.close();
  expect([await Probe.limit(), await new Probe().limit()]).toEqual([2, 2]);
});

it('retries on the same request-scoped instance, and gives each request its own', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Visit {
    calls = 0;
    @Retryable({ delay: 0 }) async count() {
      this.calls++;
      if (currentAttempt() < 2) throw new Error('down');
      return this.calls;
    }
  }
  @Controller()
  class Routes {
    constructor(private readonly visit: Visit) {}
    @Get() get() {
      return this.visit.count();
    }
  }
  const { fetch, metric } = await startApp({ controllers: [Routes], providers: [Visit] });
  expect([await (await fetch('/')).json(), await (await fetch('/')).json()]).toEqual([2, 2]);
  expect(await metric('retries_total', { class: 'Visit' })).toBe(2);
});

it('counts sibling subclasses apart', async () => {
  class Left extends Probe {}
  class Right extends Probe {}
  const { app, metric } = await startApp({ providers: [Left, Right] });
  await app.get(Left).limit();
  expect([
    await metric('calls_total', { class: 'Left' }),
    await metric('calls_total', { class: 'Right' }),
  ]).toEqual([1, 0]);
});

it("applies the module's settings in a constructor and in a testing module that was never initialised", async () => {
  class Eager extends Probe {
    early = this.limit();
  }
  const module = await Test.createTestingModule({
    imports: [TimeboxModule.forRoot(limited('2m'))],
    providers: [Eager],
  }).compile();
  const limits = [await module.get(Eager).early, await module.get(Eager).limit()];
  await module.close();
  expect(limits).toEqual([2, 2]);
});

it('throws the refusal of a first call, where the return type is a class that cannot be awaited', async () => {
  class User {}
  class Query {
    then(resolve: (rows: string) => void) {
      resolve('rows');
    }
  }
  @Injectable()
  class Users {
    @CircuitBreaker({ name: 'users' })
    find(): User {
      return new User();
    }

    @CircuitBreaker({ name: 'users' })
    all(): Query {
      return new Query();
    }
  }
  const { app, timebox } = await startApp({ providers: [Users] });
  timebox.breaker('users').open();
  expect(() => app.get(Users).find()).toThrow(CircuitOpenError);
  await expect(Promise.resolve(app.get(Users).all())).rejects.toThrow(CircuitOpenError);
});

it('logs a key that is an object, which would give all callers one quota', async () => {
  @Injectable()
  class Geocoder {
    @RateLimit({ limit: 5, key: (user: never) => user })
    async locate(_user: object) {
      return 'found';
    }
  }
  const { app, logs } = await startApp({ providers: [Geocoder] });
  expect(await app.get(Geocoder).locate({ id: 1 })).toBe('found');
  expect(logs.error).toEqual([expect.stringContaining('the key function threw')]);
});

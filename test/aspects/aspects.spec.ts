import { afterEach, expect, it } from '@jest/globals';
import { Controller, ForbiddenException, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import {
  aspectDecorator,
  currentSignal,
  Fallback,
  remainingTime,
  Retryable,
  Timeout,
  TimeboxConfigError,
  type Aspect,
  type JoinPoint,
} from 'nestjs-timebox';
import { lastValueFrom, of, Subject, toArray, type Observable } from 'rxjs';
import { closeApps, PLATFORMS, startApp, type AppOptions } from '../support/app.js';
import { TraceAspect, Traced, TracedAttempts } from './trace.js';

afterEach(closeApps);

/** Does whatever its options say. */
@Injectable()
class AnyAspect implements Aspect<(call: JoinPoint) => unknown> {
  around(call: JoinPoint, act: (call: JoinPoint) => unknown) {
    return act(call);
  }
}
const Around = aspectDecorator(AnyAspect);
const AroundAttempts = aspectDecorator(AnyAspect, { per: 'attempt' });

async function start<T>(type: new (...args: any[]) => T, options: AppOptions = {}) {
  const app = await startApp({ providers: [type, TraceAspect, AnyAspect], ...options });
  return { ...app, it: await app.app.resolve(type), lines: app.app.get(TraceAspect).lines };
}

it('nests as written, the class outermost, with calls outside the policies and attempts inside', async () => {
  @Injectable()
  @Traced('class 1')
  @TracedAttempts('class attempt')
  @Traced('class 2')
  class Orders {
    runs = 0;
    @TracedAttempts('attempt')
    @Traced('first')
    @Retryable({ delay: 0 })
    @Traced('second')
    async place() {
      if (this.runs++ === 0) throw new Error('down');
    }
  }
  const { it, lines, timebox } = await start(Orders);
  await it.place();
  expect(lines.map((line) => line.replace(' Orders.place', ''))).toEqual([
    'class 1',
    'class 2',
    'first',
    'second',
    'class attempt',
    'attempt',
    'class attempt 2',
    'attempt 2',
  ]);
  expect(
    timebox
      .describe()[0]
      .aspects?.map(({ per }) => per)
      .join(),
  ).toBe('call,call,call,call,attempt,attempt');
});

it('is told the call, and may proceed never, once or often, with other arguments', async () => {
  const seen: object[] = [];
  @Injectable()
  class Sums {
    @Around((call) => (seen.push({ ...call }), [call.proceed(), call.proceed([10, 20])]))
    twice(a: number, b: number) {
      return a + b;
    }
    @Around(() => 'cached')
    async never() {
      throw new Error('ran');
    }
    @Around(({ proceed }) => proceed(1 as any))
    async wrong() {}
  }
  const { it } = await start(Sums);
  expect(it.twice(1, 2)).toEqual([3, 30]);
  expect(seen).toMatchObject([
    { operation: 'Sums.twice', className: 'Sums', methodName: 'twice', target: it, args: [1, 2] },
  ]);
  await expect(it.never()).resolves.toBe('cached');
  await expect(it.wrong()).rejects.toThrow('AnyAspect: proceed() takes a list of arguments');
});

it("runs for an attempt in that attempt's scope", async () => {
  const seen: unknown[] = [];
  const look = (call: JoinPoint) => (seen.push(remainingTime() < 1001, currentSignal()), call.proceed());
  @Injectable()
  class Mail {
    @Around(look)
    @AroundAttempts(look)
    @Timeout('1s')
    async send() {
      return currentSignal();
    }
  }
  const signal = await (await start(Mail)).it.send();
  expect([seen[0], seen[1] === signal, seen[2], seen[3] === signal]).toEqual([false, false, true, true]);
});

it.each([Traced, TracedAttempts])('hands on every kind of result, from a class (%#)', async (Trace) => {
  const [subject, query] = [new Subject(), { then: () => undefined, where: () => 'own' }];
  @Injectable()
  @Trace('around')
  @Timeout('1s')
  class Kinds {
    plain() {
      return 1;
    }
    stream(): Observable<number> {
      return of(1, 2);
    }
    async *pages() {
      yield this.plain();
    }
    subject() {
      return subject;
    }
    query() {
      return query;
    }
    throws() {
      throw new RangeError();
    }
    onModuleInit() {}
  }
  const { it, lines } = await start(Kinds);
  expect([it.plain(), it.subject(), it.query().where()]).toEqual([1, subject, 'own']);
  expect(await lastValueFrom(it.stream().pipe(toArray()))).toEqual([1, 2]);
  const pages = it.pages();
  expect([(await pages.next()).value, (await pages.next()).done]).toEqual([1, true]);
  expect(() => it.throws()).toThrow(RangeError);
  expect(lines.map((line) => line.split('.')[1]).join()).toBe(
    'plain,subject,query,stream,pages,plain,throws',
  );
});

it.each(PLATFORMS)('guards a request-scoped handler on %s, from another module', async (platform) => {
  @Module({ providers: [AnyAspect] })
  class Aspects {}
  @Controller()
  class Admin {
    constructor(@Inject(REQUEST) readonly request: any) {}
    @Get()
    @Around((call) => {
      if (!(call.target as Admin).request.headers['x-admin']) throw new ForbiddenException();
      return call.proceed();
    })
    secret() {
      return 'secret';
    }
  }
  const { fetch } = await startApp({ platform, imports: [Aspects], controllers: [Admin] });
  expect([
    (await fetch('/')).status,
    await (await fetch('/', { headers: { 'x-admin': '1' } })).text(),
  ]).toEqual([403, 'secret']);
});

it("covers a class's fallback, which its policies leave alone, and stays on with enabled: false", async () => {
  @Injectable()
  @Traced('around')
  @Fallback('rescue')
  class Stock {
    async count() {
      throw new Error('down');
    }
    async rescue() {
      return 0;
    }
  }
  const { it, lines } = await start(Stock, { timebox: { enabled: false } });
  expect([await it.count(), lines]).toEqual([0, ['around Stock.count', 'around Stock.rescue']]);
});

it('makes no call of a method with only an aspect, until it is given a policy', async () => {
  @Injectable()
  class Audit {
    @Traced('around')
    async write() {
      return remainingTime();
    }
  }
  const { it, timebox, metric, lines } = await start(Audit);
  expect([await it.write(), await metric('calls_total')]).toEqual([Infinity, undefined]);
  timebox.configure({ 'Audit.write': { timeout: '1s' } });
  expect([(await it.write()) <= 1000, await metric('calls_total'), lines.length]).toEqual([true, 1, 2]);
});

it("keeps an attempt's aspect inside the policies, across someone else's wrapper", async () => {
  const Other: MethodDecorator = (_target, _key, descriptor: any) => {
    const { value } = descriptor;
    descriptor.value = function (this: unknown) {
      return value.call(this);
    };
  };
  @Injectable()
  class Ledger {
    runs = 0;
    @TracedAttempts('attempt')
    @Other
    @Retryable({ delay: 0 })
    @Traced('call')
    async post() {
      if (this.runs++ === 0) throw new Error('down');
    }
  }
  const { it, lines } = await start(Ledger);
  await it.post();
  expect(lines).toEqual(['call Ledger.post', 'attempt Ledger.post', 'attempt Ledger.post 2']);
});

it('says once that an async aspect has made a promise of a plain value', async () => {
  @Injectable()
  class Later implements Aspect {
    async around(call: JoinPoint) {
      return await call.proceed();
    }
  }
  @Injectable()
  @(aspectDecorator(Later)())
  class Rules {
    isAllowed() {
      return false;
    }
    load() {
      return Promise.resolve();
    }
  }
  const { app, logs } = await startApp({ providers: [Later, Rules] });
  const rules = app.get(Rules);
  await Promise.all([rules.isAllowed(), rules.isAllowed(), rules.load()] as any[]);
  expect(logs.warn).toEqual([
    expect.stringContaining('Rules.isAllowed returns no promise, but its callers get one'),
  ]);
});

class Vault {
  @Traced('guard')
  open() {
    return 'open';
  }
}

it.each([
  [[], 'Vault.open has the aspect TraceAspect, which no module provides'],
  [[{ provide: TraceAspect, useClass: TraceAspect, scope: Scope.REQUEST }], 'must be a singleton'],
  [[{ provide: TraceAspect, useValue: {} }], 'has no method around()'],
])('stops the boot without its provider (%#)', async (providers, message) => {
  await expect(startApp({ providers: [Vault, ...providers] })).rejects.toThrow(message);
});

it('fails a call that no application can supply, unless it is optional', async () => {
  class Lenient {
    @(aspectDecorator(TraceAspect, { optional: true })('maybe'))
    open() {
      return 'open';
    }
  }
  expect(() => new Vault().open()).toThrow(TimeboxConfigError);
  expect(new Lenient().open()).toBe('open');
  expect((await startApp({ providers: [Lenient] })).app.get(Lenient).open()).toBe('open');
});

it('fails a call that comes before Nest has made the aspect', async () => {
  const slow = {
    provide: TraceAspect,
    useFactory: () => new Promise((resolve) => setTimeout(resolve, 50, new TraceAspect())),
  };
  const early = { provide: 'early', inject: [Vault], useFactory: (vault: Vault) => vault.open() };
  await expect(startApp({ providers: [Vault, slow, early] })).rejects.toThrow('which Nest has not made yet');
});

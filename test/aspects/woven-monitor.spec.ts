import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as turn, setTimeout as delay } from 'node:timers/promises';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, NotFoundException, type CallHandler, type Provider } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import {
  Bulkhead,
  currentAttempt,
  currentSignal,
  detach,
  Detached,
  Monitor,
  onScopeEnd,
  remainingTime,
  Retryable,
  sleep,
  Timeout,
  TimeoutError,
  withTimeout,
  type CallTree,
  type WeaveRule,
} from 'nestjs-timebox';
import { concat, filter, firstValueFrom, NEVER, Observable, of, Subject, tap } from 'rxjs';
import { closeApps, startApp, until, type AppOptions } from '../support/app.js';
import { collect } from '../support/kinds.js';
import { TraceAspect, Traced } from './trace.js';

afterEach(closeApps);

const user = new AsyncLocalStorage<string>();

/** Starts an application with these rules, and gives its first provider as `it`. */
async function start<T>(
  weave: WeaveRule[],
  type: new () => T,
  { providers = [], ...options }: AppOptions = {},
) {
  const app = await startApp({
    ...options,
    providers: [type, TraceAspect, ...providers],
    timebox: { weave, faults: true, ...options.timebox },
  });
  const trees: CallTree[] = [];
  app.timebox.events$.subscribe((event) => event.type === 'call-tree' && trees.push(event.tree));
  return { ...app, it: app.app.get<T>(type), trees, lines: app.app.get(TraceAspect).lines };
}

const monitorOn = (classes: WeaveRule['classes'], slowerThan = 60_000): WeaveRule[] => [
  { classes, use: [Monitor({ slowerThan })] },
];

const shapeOf = ({ operation, children }: CallTree): unknown[] => [operation, ...children.map(shapeOf)];

const busClass = () =>
  class BusService {
    readonly subject = new Subject<string>();
    events() {
      return this.subject.pipe(filter(Boolean));
    }
    all() {
      return this.subject.asObservable();
    }
    async later() {
      return this.all();
    }
    cold() {
      return new Observable<string>((subscriber) => this.subject.subscribe(subscriber));
    }
  };

/** What a subscriber has heard so far. */
function listen(source: Observable<unknown>): unknown[] {
  const heard: unknown[] = [];
  source.subscribe({ next: (value) => heard.push(value), error: (error) => heard.push(error) });
  return heard;
}

describe('a method under a woven Monitor', () => {
  const jobsClass = () =>
    class JobService {
      async run(body: () => unknown) {
        return await body();
      }
      async inner(body: () => unknown) {
        return await body();
      }
      result(make: () => any) {
        return make();
      }
    };

  it("is in its caller's scope, and what it binds lasts as long as that", async () => {
    const { it } = await start(monitorOn('*'), jobsClass());
    const steps: string[] = [];
    await withTimeout('20s', async () => {
      expect(await it.run(currentSignal)).toBe(currentSignal());
      await it.run(() => onScopeEnd(() => steps.push('scope ends')));
      steps.push('caller goes on');
    });
    expect(steps).toEqual(['caller goes on', 'scope ends']);
  });

  it('keeps the scope that @Detached gives it', async () => {
    class Mailer {
      @Detached()
      async send() {
        onScopeEnd(() => undefined);
        return remainingTime();
      }
    }
    const { it } = await start(monitorOn('*'), Mailer);
    expect(await withTimeout('20s', () => it.send())).toBe(Infinity);
  });

  it('leaves its caller a store that it enters', async () => {
    const { it } = await start(monitorOn('*'), jobsClass());
    await user.run('nobody', async () => {
      void it.run(() => user.enterWith('Alice'));
      expect(user.getStore()).toBe('Alice');
    });
  });

  it('has one tree with decorated calls, which leaves out detached work', async () => {
    const { it, trees } = await start(monitorOn('*'), jobsClass());
    await it.run(async () => {
      await turn();
      await withTimeout('20s', () => it.inner(turn));
      await detach(() => it.result(turn));
    });
    expect(trees.map(shapeOf)).toEqual([
      ['JobService.result'],
      ['JobService.run', [expect.stringMatching(/^Timebox\./), ['JobService.inner']]],
    ]);
  });

  it("is counted by its outcome, and named by its caller's timeout if it is the innermost", async () => {
    const { it, metric } = await start(monitorOn('*'), jobsClass());
    await it.run(turn);
    await expect(it.run(() => Promise.reject(new NotFoundException()))).rejects.toThrow('Not Found');
    await expect(withTimeout(20, () => it.run(() => it.inner(() => sleep('20s'))))).rejects.toMatchObject({
      waitingFor: ['JobService.inner'],
    });
    await until(async () => (await metric('calls_in_flight', { class: 'JobService' })) === 0);
    const ofRun = (name: string, labels = {}) => metric(name, { method: 'run', ...labels });
    expect({
      success: await ofRun('calls_total', { outcome: 'success' }),
      error: await ofRun('calls_total', { outcome: 'error' }),
      cancelled: await ofRun('calls_total', { outcome: 'cancelled' }),
      attempts: await ofRun('attempts_total'),
      outer: await ofRun('caller_timeouts_total'),
      inner: await metric('caller_timeouts_total', { method: 'inner' }),
    }).toEqual({ success: 1, error: 1, cancelled: 1, attempts: 3, outer: 0, inner: 1 });
  });

  it('counts each kind of result once it is used, and no plain value', async () => {
    const { it, metric } = await start(monitorOn('*'), jobsClass());
    const withJson = Object.assign(Promise.resolve(1), { json: () => 'json' });
    const results = [
      it.result(() => 0),
      it.result(() => withJson).json(),
      await it.result(() => ({ then: (resolve: any) => resolve(2) })),
      await firstValueFrom(it.result(() => concat(of(3), NEVER))),
      await collect(
        it.result(async function* () {
          yield 4;
        }),
      ),
    ];
    it.result(() => NEVER);
    expect(results).toEqual([0, 'json', 2, 3, [4]]);
    expect([await metric('calls_total', { outcome: 'success' }), await metric('calls_in_flight')]).toEqual([
      4, 0,
    ]);
  });

  it("is not cancelled with its caller if it returns a stream, and takes a generator's steps in the scope that asks", async () => {
    const { it } = await start(monitorOn('*'), jobsClass());
    const source = new Subject<string>();
    let heard: unknown[] = [];
    const attempts = it.result(async function* () {
      for (;;) yield currentSignal();
    });
    const caller = withTimeout(20, async () => {
      heard = listen(it.result(() => new Observable((subscriber) => source.subscribe(subscriber))));
      await attempts.next();
      await sleep('20s');
    });
    await expect(caller).rejects.toBeInstanceOf(TimeoutError);
    source.next('late');
    expect(heard).toEqual(['late']);
    await withTimeout('20s', async () => expect((await attempts.next()).value).toBe(currentSignal()));
  });

  it('gets real policies from configure() or a fault, and loses them again', async () => {
    const { it, timebox } = await start(monitorOn('*'), jobsClass());
    const hasOwnScope = () =>
      withTimeout('20s', async () => (await it.run(currentSignal)) !== currentSignal());
    timebox.configure({ 'JobService.run': { retry: { maxAttempts: 2, delay: 0 } } });
    expect(await it.run(() => (currentAttempt() === 1 ? Promise.reject(new Error()) : 'again'))).toBe(
      'again',
    );
    timebox.configure({ 'JobService.run': null });
    expect(await hasOwnScope()).toBe(false);
    const undo = timebox.injectFault('JobService.run', { error: new Error('injected') });
    await expect(it.run(turn)).rejects.toThrow('injected');
    undo();
    expect(await hasOwnScope()).toBe(false);
    timebox.configure({ 'JobService.run': { monitor: false } });
    expect(await hasOwnScope()).toBe(false);
  });
});

describe('a hot stream', () => {
  it.each<[string, WeaveRule[]]>([
    ["a Monitor on '*'", monitorOn('*')],
    ['a Monitor', monitorOn('BusService')],
    ['a Timeout', [{ classes: 'BusService', use: [Timeout('20s'), Retryable({ retryOn: () => false })] }]],
  ])("gives its values and its error in the publisher's context under %s", async (_name, weave) => {
    const { it } = await start(weave, busClass());
    const seen: unknown[] = [];
    const note = () => seen.push(user.getStore());
    user.run('Alice', () => it.events().subscribe({ next: note, error: note }));
    user.run('Bob', () => it.subject.next('hello'));
    it.subject.next('hello');
    user.run('Carol', () => it.subject.error(new Error()));
    expect(seen).toEqual(['Bob', undefined, 'Carol']);
  });

  it.each(['*', 'BusService'])(
    "keeps no shutdown waiting, and is not slow, under a Monitor on '%s'",
    async (classes) => {
      const { it, close, logs } = await start(monitorOn(classes, 1), busClass(), {
        timebox: { shutdownTimeout: '1h' },
      });
      const heard = [listen(it.events()), listen(it.all())];
      const idle = it.cold().subscribe();
      await delay(10);
      await close();
      idle.unsubscribe();
      it.subject.next('after');
      it.subject.complete();
      expect([heard, logs.warn]).toEqual([[['after'], ['after']], []]);
    },
  );

  it('has the tree of a watched stream end at its first value, and its count at its end', async () => {
    const { it, trees, logs, metric } = await start(monitorOn('*', 1), busClass());
    listen(it.cold());
    await delay(10);
    it.subject.next('first');
    expect([trees.length, await metric('calls_in_flight')]).toEqual([1, 1]);
    expect(logs.warn).toEqual([expect.stringContaining('BusService.cold was slow')]);
    it.subject.complete();
    expect([trees.length, await metric('calls_total', { outcome: 'success' })]).toEqual([1, 1]);
  });
});

describe("a rule's name with *", () => {
  const timedOut = [expect.any(TimeoutError)];

  it('gives no policy to an Observable from a Subject, but its aspects', async () => {
    const use = [Traced('around'), Timeout(10, { idle: 10 }), Bulkhead({ maxConcurrent: 1 })];
    const { it, lines } = await start([{ classes: '*Service', use }], busClass());
    const heard = [listen(it.events()), listen(it.events()), listen(it.all()), listen(await it.later())];
    const cold = listen(it.cold());
    await until(() => cold.length > 0);
    it.subject.next('hello');
    expect([heard, cold]).toEqual([Array(4).fill(['hello']), timedOut]);
    expect(lines).toContain('around BusService.events');
  });

  it.each<[string, Omit<WeaveRule, 'use'>]>([
    ['class', { classes: ['*Repository', 'BusService'] }],
    ['method', { classes: '*Service', methods: 'events' }],
  ])('is not in play where the rule spells out the %s', async (_name, selectors) => {
    const { it } = await start([{ ...selectors, use: [Timeout(10)] }], busClass());
    await expect(firstValueFrom(it.events())).rejects.toBeInstanceOf(TimeoutError);
  });

  it('leaves such an Observable the policies that it has from elsewhere', async () => {
    const weave = [
      { classes: '*Service', use: [Timeout(10)] },
      { classes: 'BusService', methods: 'events', use: [Bulkhead({ maxConcurrent: 1 })] },
    ];
    const { it, timebox } = await start(weave, busClass());
    const [first, second, cold] = [listen(it.events()), listen(it.events()), listen(it.cold())];
    await until(() => cold.length > 0);
    it.subject.next('hello');
    expect([first, second]).toEqual([['hello'], [expect.objectContaining({ code: 'BULKHEAD_FULL' })]]);
    timebox.configure({ 'BusService.all': { timeout: 10 } });
    await expect(firstValueFrom(it.all())).rejects.toBeInstanceOf(TimeoutError);
    it.subject.complete();
  });

  it("keeps a route's timeout, which has replaced the request's limit", async () => {
    @Controller()
    class PollController {
      @Get()
      next() {
        return new Subject().asObservable();
      }
    }
    const weave = [{ classes: '*Controller', use: [Timeout(10)] }];
    const { fetch } = await start(weave, busClass(), { controllers: [PollController] });
    expect((await fetch('/')).status).toBe(504);
  });
});

describe('an interceptor', () => {
  async function serve(weave: WeaveRule[], requestTimeout: number) {
    const steps: string[] = [];
    let finish = () => {};
    class TransactionInterceptor {
      intercept(_context: unknown, next: CallHandler) {
        return next
          .handle()
          .pipe(tap({ next: () => steps.push('commit'), error: () => steps.push('rollback') }));
      }
    }
    @Controller()
    class OrderController {
      @Get()
      async place() {
        steps.push('handler');
        await new Promise<void>((resolve) => (finish = resolve));
      }
    }
    const providers: Provider[] = [{ provide: APP_INTERCEPTOR, useExisting: TransactionInterceptor }];
    const options = { controllers: [OrderController], providers, timebox: { requestTimeout } };
    return { ...(await start(weave, TransactionInterceptor, options)), steps, finish: () => finish() };
  }

  describe.each(['*', 'TransactionInterceptor'])("under a Monitor on '%s'", (classes) => {
    it('rolls back after a timeout', async () => {
      const { fetch, steps, finish } = await serve(monitorOn(classes), 200);
      expect((await fetch('/')).status).toBe(504);
      finish();
      await until(() => steps.includes('rollback'));
      expect(steps).not.toContain('commit');
    });

    it('commits after its client has left', async () => {
      const { fetch, steps, finish, metric } = await serve(monitorOn(classes), 60_000);
      const client = new AbortController();
      const request = fetch('/', { signal: client.signal }).catch(() => undefined);
      await until(() => steps.length > 0);
      client.abort();
      await request;
      await until(() => metric('requests_total', { outcome: 'cancelled' }));
      finish();
      await until(() => steps.length > 1);
      expect(steps).toEqual(['handler', 'commit']);
    });
  });

  it("gets only aspects from '*', so a slow request's tree is named after its handler", async () => {
    const weave = [{ classes: '*', use: [Traced('around'), Monitor({ slowerThan: 1 }), Timeout('20s')] }];
    const { fetch, steps, finish, logs, lines } = await serve(weave, 60_000);
    const request = fetch('/');
    await until(() => steps.length > 0);
    await delay(10);
    finish();
    await request;
    expect(logs.warn).toEqual([expect.stringMatching(/^OrderController\.place was slow/)]);
    expect(lines).toEqual(['around TransactionInterceptor.intercept', 'around OrderController.place']);
  });
});

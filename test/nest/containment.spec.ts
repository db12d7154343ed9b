import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Scope, Sse } from '@nestjs/common';
import { Bulkhead, CircuitBreaker, RateLimit, Retryable, sleep, UsePolicy } from 'nestjs-timebox';
import { NEVER, of, startWith } from 'rxjs';
import { closeApps, PLATFORMS, startApp, until } from '../support/app.js';

afterEach(closeApps);
const hair = { window: { calls: 1 } };
const down = () => Promise.reject(new Error('down'));
const codeOf = (result: Promise<unknown>) => result.catch((error) => error.code ?? error.message);

describe.each(PLATFORMS)('on %s', (platform) => {
  let release: () => void;
  @Controller()
  class Routes {
    @Get('circuit') @CircuitBreaker(hair) circuit() {
      return sleep('1m');
    }
    @Get('rate') @RateLimit({ limit: 1, per: '1m' }) rate() {
      return 'ok';
    }
    @Get('hold') @UsePolicy('one') hold() {
      return new Promise<void>((resolve) => (release = resolve));
    }
    @Get('promise') @UsePolicy('one') promise() {
      return Promise.resolve('ok');
    }
    @Get('observable') @UsePolicy('one') observable() {
      return of('ok');
    }
    @Get('plain') @UsePolicy('one') plain() {
      return 'ok';
    }
    @Get('hang') hang() {
      return new Promise<void>((resolve) => (release = resolve));
    }
    @Sse('events') events() {
      return NEVER.pipe(startWith({ data: 'first' }));
    }
  }
  const start = (maxQueue = 0, shutdownTimeout = 50) =>
    startApp({
      platform,
      controllers: [Routes],
      timebox: { shutdownTimeout, policies: { one: { bulkhead: { maxConcurrent: 1, maxQueue } } } },
    });

  it('answers a refusal with 503 and Retry-After', async () => {
    const app = await start();
    app.timebox.breaker('Routes.circuit').open();
    await app.fetch('/rate');
    const [circuit, rate] = [await app.fetch('/circuit'), await app.fetch('/rate')];
    expect([circuit.status, circuit.headers.get('retry-after'), rate.status]).toEqual([503, '30', 503]);
    expect(Number(rate.headers.get('retry-after'))).toBeGreaterThan(40);
    expect(await app.metric('requests_total', { outcome: 'rejected' })).toBe(2);
  });

  it.each([
    [0, 503],
    [3, 200],
  ])('with a queue of %i answers %i to first calls of undeclared kind', async (maxQueue, status) => {
    const app = await start(maxQueue);
    const held = app.fetch('/hold');
    await until(() => app.metric('bulkhead_running'));
    const answers = Promise.all(['/promise', '/observable', '/plain'].map((path) => app.fetch(path)));
    await until(
      async () =>
        (await app.metric('bulkhead_queued'))! + (await app.metric('bulkhead_rejections_total'))! === 3,
    );
    release();
    await held;
    for (const answer of await answers) {
      expect([answer.status, await answer.text()]).toEqual([
        status,
        status === 200 ? 'ok' : expect.any(String),
      ]);
    }
  });

  it('does not count a disconnect against the circuit', async () => {
    const app = await start();
    const controller = new AbortController();
    const left = codeOf(app.fetch('/circuit', { signal: controller.signal }));
    await until(() => app.metric('calls_in_flight'));
    controller.abort();
    await left;
    await until(() => app.metric('calls_total', { outcome: 'cancelled' }));
    expect(app.timebox.breaker('Routes.circuit').state).toBe('closed');
  });

  // Not through the harness's close, which would cut the connections.
  it('closes in spite of a hung undecorated request', async () => {
    const app = await start();
    const before = release;
    const answer = app.fetch('/hang');
    await until(() => release !== before);
    await app.app.close();
    const { status, headers } = await answer;
    expect([status, headers.get('connection')]).toEqual([503, 'close']);
  }, 3000);

  it('ends an event stream at once on close', async () => {
    const app = await start(0, 60_000);
    const text = (await app.fetch('/events')).text();
    await app.app.close();
    expect(await text).toContain('first');
  }, 3000);
});

describe('state', () => {
  it('is one for all instances of a request-scoped service', async () => {
    const instances = new Set();
    @Controller({ scope: Scope.REQUEST })
    class Scoped {
      @Get() @CircuitBreaker({ window: { calls: 2 } }) async get() {
        instances.add(this);
        await down();
      }
    }
    const app = await startApp({ controllers: [Scoped] });
    expect(app.timebox.breaker('Scoped.get').state).toBe('closed');
    const status = async () => (await app.fetch('/')).status;
    expect([await status(), await status(), await status(), instances.size]).toEqual([500, 500, 503, 2]);
  });

  it('is not shared by sibling subclasses or by two applications', async () => {
    class Base {
      @CircuitBreaker(hair) async get() {
        await down();
      }
    }
    @Injectable()
    class Left extends Base {}
    @Injectable()
    class Right extends Base {}
    const [{ app: one }, { app: two }] = [
      await startApp({ providers: [Left, Right] }),
      await startApp({ providers: [Left] }),
    ];
    const codes = [];
    for (const service of [one.get(Left), one.get(Left), one.get(Right), two.get(Left)])
      codes.push(await codeOf(service.get()));
    expect(codes).toEqual(['down', 'CIRCUIT_OPEN', 'down', 'down']);
  });

  it('is shared by the users of a named policy', async () => {
    @Injectable()
    class Client {
      @UsePolicy('db') async get() {
        await down();
      }
    }
    const { app, timebox } = await startApp({
      providers: [Client],
      timebox: { policies: { db: { circuitBreaker: hair } } },
    });
    await codeOf(timebox.run('db', down));
    expect([await codeOf(app.get(Client).get()), timebox.breaker('db').state]).toEqual([
      'CIRCUIT_OPEN',
      'open',
    ]);
  });

  it("of a class's policy never refuses a helper or a method of unknown kind", async () => {
    @Injectable()
    @CircuitBreaker({ name: 'all' })
    class Client {
      helper() {
        return 1;
      }
      unknown() {
        return Promise.resolve(2);
      }
    }
    const { app, timebox } = await startApp({ providers: [Client] });
    timebox.breaker('all').open();
    const client = app.get(Client);
    expect([client.helper(), client.helper(), await client.unknown()]).toEqual([1, 1, 2]);
    expect(await codeOf(client.unknown())).toBe('CIRCUIT_OPEN');
  });
});

describe('the boot', () => {
  it.each([
    [{ circuitBreaker: { failureRate: 50 } }, /failureRate.*0 to 1/],
    [{ circuitBreaker: { slowCallRate: -1 } }, /slowCallRate.*0 to 1/],
    [{ circuitBreaker: { window: { calls: 0 } } }, /window\.calls/],
    [{ circuitBreaker: { window: { duration: 0 } } }, /window\.duration/],
    [{ retry: { budget: { ratio: 2 } } }, /ratio.*0 to 1/],
    [{ rateLimit: { limit: 1, per: 0 } }, /per/],
  ])('stops on %j', async (wrong, message) => {
    await expect(startApp({ timebox: { policies: { wrong } } })).rejects.toThrow(message);
  });

  it('stops on one name with two settings', async () => {
    @Injectable()
    class Client {
      @Bulkhead({ name: 'db', maxConcurrent: 1 }) async read() {}
      @Bulkhead({ name: 'db', maxConcurrent: 2 }) async write() {}
    }
    await expect(startApp({ providers: [Client] })).rejects.toThrow(
      /maxConcurrent is 1 for Client.read and 2 for Client.write/,
    );
  });

  it('stops on one name with two settings in policies that only run() uses', async () => {
    const policies = {
      read: { bulkhead: { name: 'db', maxConcurrent: 1 } },
      write: { bulkhead: { name: 'db', maxConcurrent: 2 } },
    };
    await expect(startApp({ timebox: { policies } })).rejects.toThrow('two settings');
  });
});

it('ends waits first on close, lets running work finish, and aborts the rest', async () => {
  @Injectable()
  class Client {
    @Retryable({ delay: '1m', maxDelay: '1m', jitter: 'none' }) async backsOff() {
      await down();
    }
    @RateLimit({ limit: 1, per: '1m', maxWait: '5m' }) async paced() {}
    @Bulkhead({ maxConcurrent: 2, maxQueue: 1 }) async work(ms: number) {
      await sleep(ms);
    }
  }
  const { app, timebox, metric, close } = await startApp({
    providers: [Client],
    timebox: { shutdownTimeout: 700 },
  });
  const client = app.get(Client);
  const ended: string[] = [];
  const note = (name: string, result: Promise<unknown>) =>
    result.then(
      () => ended.push(name),
      (error) => ended.push(`${name} ${error.code}`),
    );
  await client.paced();
  void note('backoff', client.backsOff());
  await until(() => metric('calls_in_flight'));
  await sleep(5);
  const all = [
    note('hung', client.work(60_000)),
    note('short', client.work(200)),
    note('queued', client.work(1)),
    note('paced', client.paced()),
    note(
      'poll',
      timebox.poll(() => false),
    ),
  ];
  await close();
  await Promise.all(all);
  expect(ended.slice(0, 4).sort()).toEqual([
    'backoff CANCELLED',
    'paced CANCELLED',
    'poll CANCELLED',
    'queued CANCELLED',
  ]);
  expect(ended.slice(4)).toEqual(['short', 'hung CANCELLED']);
});

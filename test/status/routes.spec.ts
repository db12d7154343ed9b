import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Injectable, Module, type MiddlewareConsumer } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { sleep, TimeboxModule } from 'nestjs-timebox';
import { TimeboxStatusModule } from 'nestjs-timebox/status';
import { Health } from '../../packages/status/src/health.js';
import { closeApps, PLATFORMS, startApp, until, type TestApp } from '../support/app.js';
import { MARKUP, startStatus } from './status-app.js';

afterEach(closeApps);

@Injectable()
class Refuse {
  canActivate() {
    return false;
  }
}

const data = async (app: TestApp, query = ''): Promise<any> =>
  (await app.fetch(`/api/status?part=data${query}`)).json();

describe('TimeboxStatusModule', () => {
  it.each([
    [undefined, 'needs at least one guard in guards, or public: true'],
    [{ guards: [] }, 'needs at least one guard'],
    [{ public: false }, 'needs at least one guard'],
    [{ public: 'false' }, 'public must be one of true, false'],
    [{ public: true, guards: [Refuse] }, 'has both guards and public: true'],
    [{ public: true, path: '/:id' }, 'path must be a plain path'],
  ])('stops the boot when given %j', async (options, message) => {
    await expect(startStatus(options as never)).rejects.toThrow(message);
  });

  it('stops the boot without TimeboxModule', async () => {
    const imports = [TimeboxStatusModule.forRoot({ public: true })];
    await expect(startApp({ timebox: false, imports })).rejects.toThrow('needs TimeboxModule');
  });
});

describe.each(PLATFORMS)('the status route on %s', (platform) => {
  it('is at its path, with a strict policy, and is never stored', async () => {
    const app = await startStatus({ public: true, path: 'ops/live/' }, { platform });
    for (const rest of ['', '/', '?part=data', '/?part=uplot', '?part=style']) {
      const { status, headers } = await app.fetch(`/api/ops/live${rest}`);
      expect([rest, status, headers.get('cache-control')]).toEqual([rest, 200, 'no-store']);
      expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'; script-src 'self';/);
    }
    for (const rest of ['/other', '?part=page.html', '?part=constructor'])
      expect((await app.fetch(`/api/ops/live${rest}`)).status).toBe(404);
    expect((await app.fetch('/api/ops/live', { method: 'POST' })).status).toBe(404);
  });

  it("obeys a guard's class, and leaves the routes beneath its path alone", async () => {
    @Controller('status')
    class Own {
      @Get(':id')
      get() {
        return 'own';
      }
    }
    const app = await startStatus({ guards: [Refuse] }, { platform, controllers: [Own], setup: undefined });
    expect((await app.fetch('/status')).status).toBe(403);
    expect(await (await app.fetch('/status/7')).text()).toBe('own');
  });

  it('leaves the global prefix altogether when it is excluded from it', async () => {
    const app = await startStatus(
      { public: true, path: 'status' },
      { platform, setup: (it) => it.setGlobalPrefix('api', { exclude: ['status'] }) },
    );
    expect((await app.fetch('/status')).status).toBe(200);
    for (const path of ['/api/status', '/api/status/']) expect((await app.fetch(path)).status).toBe(404);
  });

  it('is behind the middleware of its path, with or without the slash', async () => {
    @Module({ imports: [TimeboxStatusModule.forRoot({ public: true })] })
    class Locked {
      configure(consumer: MiddlewareConsumer) {
        consumer
          .apply((_request: unknown, response: any) => response.writeHead(401).end())
          .forRoutes('status');
      }
    }
    const app = await startApp({ platform, imports: [Locked], setup: (it) => it.setGlobalPrefix('api') });
    for (const path of ['/api/status', '/api/status/']) expect((await app.fetch(path)).status).toBe(401);
  });
});

it.each([{ ignoreTrailingSlash: true }, { routerOptions: { ignoreTrailingSlash: true } }])(
  'boots in a testing module on a Fastify with %j',
  async (options) => {
    // Only for the way in which it loads Fastify under Jest.
    await startApp({ platform: 'fastify' });
    const { FastifyAdapter } = await import('@nestjs/platform-fastify');
    const imports = [
      TimeboxModule.forRoot({ metrics: false }),
      TimeboxStatusModule.forRoot({ public: true }),
    ];
    const module = await Test.createTestingModule({ imports }).compile();
    const app = module.createNestApplication(new FastifyAdapter(options));
    await app.listen(0, '127.0.0.1');
    const { status } = await fetch(`${await app.getUrl()}/status/`, { method: 'HEAD' });
    await app.close();
    expect(status).toBe(200);
  },
);

describe("the status page's data", () => {
  it('has counts and policies, and no argument, key, fallback value or message', async () => {
    const app = await startStatus({ public: true });
    await app.orders.checkout('secret argument');
    const read = await data(app);
    const charge = read.operations.find(({ name }: any) => name === 'Orders.charge');
    expect(charge.outcomes).toMatchObject({ success: 0, fallback: 1 });
    expect(read.policySets[charge.policySets[0]]).toMatchObject({
      policy: MARKUP,
      policies: { timeout: { duration: 5000 } },
    });
    expect(read.bulkheads).toEqual([{ name: MARKUP, running: 0, queued: 0, capacity: 4, rejections: 0 }]);
    expect(read.slowCalls).toHaveLength(1);
    expect(JSON.stringify(read)).not.toContain('secret');
  });

  it('says when a problem began though nobody was watching', async () => {
    const app = await startStatus({ public: true });
    await app.orders.checkout('a');
    const check = jest.spyOn(Health.prototype, 'check');
    await until(() => check.mock.calls.length > 0).finally(() => check.mockRestore());
    const openedAt = Date.now();
    await sleep(5);
    const [{ name, since }] = (await data(app)).health.problems;
    expect([name, since <= openedAt]).toEqual(['Orders.charge', true]);
  });

  it('forgets an open breaker that configure turns off', async () => {
    const app = await startStatus({ public: true });
    app.timebox.breaker(MARKUP).open();
    expect((await data(app)).health.totals).toEqual({ breaker: 1 });
    app.timebox.configure({ 'Orders.charge': { circuitBreaker: false } });
    expect((await data(app)).health.totals).toEqual({});
  });

  it('keeps the last 20 slow calls, 5 of one operation, and sends each tree once', async () => {
    const app = await startStatus({ public: true });
    const run = (name: string, slowerThan = 1) =>
      app.timebox.run({ name, monitor: { slowerThan } }, async () => sleep(3));
    for (let index = 0; index < 22; index++) await run(`n${index}`);
    for (let index = 0; index < 7; index++) await run('busy');
    await run('fast', 60_000);
    const { slowCalls } = await data(app);
    expect(slowCalls.map(({ tree }: any) => tree.operation)).toEqual([
      ...Array(5).fill('Timebox.busy'),
      ...Array.from({ length: 15 }, (_, index) => `Timebox.n${21 - index}`),
    ]);
    const again = await data(app, `&seen=${slowCalls[1].id}`);
    expect(again.slowCalls).toEqual([slowCalls[0], ...slowCalls.slice(1).map(({ id }: any) => ({ id }))]);
  });
});

import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterEach, describe, expect, it } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  GoneException,
  Injectable,
  NotFoundException,
  RequestTimeoutException,
  Res,
  Sse,
  UseFilters,
  type ArgumentsHost,
} from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { CircuitBreaker, Coalesce, Fallback, Monitor, sleep, StaleOnError, Timeout } from 'nestjs-timebox';
import { scopedFetch } from 'nestjs-timebox/http';
import { NEVER, startWith } from 'rxjs';
import { closeApps, PLATFORMS, startApp, until } from '../support/app.js';

afterEach(closeApps);

class NoSuchOrder extends Error {}

@Catch(NoSuchOrder)
class OrderFilter extends BaseExceptionFilter {
  override catch(_error: unknown, host: ArgumentsHost) {
    super.catch(new NotFoundException(), host);
  }
}

@Catch(GoneException)
class BrokenFilter extends BaseExceptionFilter {
  override catch(_error: unknown, host: ArgumentsHost) {
    super.catch(new Error('broken'), host);
  }
}

@Injectable()
class Prices {
  isDown = false;

  @Timeout('5s') @CircuitBreaker() async slow() {
    await sleep('1h');
  }

  @Fallback({ value: 0 }) async covered() {
    throw new Error('down');
  }

  @StaleOnError({ key: () => 'all', maxAge: '1h' }) async remembered() {
    if (this.isDown) throw new Error('down');
  }

  @Coalesce({ key: () => 'all' }) async shared() {
    await sleep(1);
    await this.covered();
  }
}

let upstream = '';

@Controller()
class Routes {
  constructor(private readonly prices: Prices) {}

  @Get('orders/:id') slow() {
    return this.prices.slow();
  }
  @Get('limited/:id') @Timeout(100) async limited() {
    await scopedFetch(`${upstream}/secret?token=1`);
  }
  @Get('missing') missing() {
    throw new NotFoundException();
  }
  @Get('filtered') filtered() {
    throw new NoSuchOrder();
  }
  @Get('passed-on') passedOn() {
    throw Object.assign(new Error('of a dependency'), { response: { status: 404 } });
  }
  @Get('by-hand') byHand(@Res() reply) {
    reply.status(500).send({});
  }
  @Get('by-hand-later') byHandLater(@Res() reply) {
    setTimeout(() => reply.status(502).send({}), 5);
  }
  @Get('status-only') statusOnly(@Res({ passthrough: true }) reply) {
    reply.status(503);
    return {};
  }
  @Get('bigint') bigint() {
    return { id: 1n };
  }
  @Get('too-slow') tooSlow() {
    throw new RequestTimeoutException();
  }
  @Get('made-worse') @UseFilters(BrokenFilter) madeWorse() {
    throw new GoneException();
  }
  @Sse('events') events() {
    return NEVER.pipe(startWith({ data: 1 }));
  }
  @Get('covered') async covered() {
    await Promise.all([this.prices.covered(), this.prices.covered()]);
  }
  @Get('covered-in-vain') async coveredInVain() {
    await this.prices.covered();
    throw new Error('bug');
  }
  @Get('remembered') remembered() {
    return this.prices.remembered();
  }
  @Get('shared') shared() {
    return this.prices.shared();
  }
}

const APP = { controllers: [Routes], providers: [Prices] };

describe.each(PLATFORMS)('on %s', (platform) => {
  const start = () =>
    startApp({
      ...APP,
      platform,
      timebox: { requestTimeout: 300 },
      setup: (app) => app.useGlobalFilters(new OrderFilter(app.getHttpAdapter())),
    });

  it("names the route and the method that a request's timeout found it waiting for", async () => {
    const app = await start();
    expect((await app.fetch('/orders/7')).status).toBe(504);
    expect(app.logs.warn).toEqual([
      'Routes.slow timed out after 300 ms on attempt 1, in GET /orders/:id, while waiting for Prices.slow',
    ]);
    expect(await app.metric('caller_timeouts_total', { class: 'Prices', method: 'slow' })).toBe(1);
  });

  it("names the origin, and no more, of a request that was in flight at a handler's limit", async () => {
    const server = createServer().listen(0, '127.0.0.1');
    const app = await start();
    upstream = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    expect((await app.fetch('/limited/7').finally(() => server.close().closeAllConnections())).status).toBe(
      504,
    );
    expect(app.logs.warn).toEqual([
      `Routes.limited timed out after 100 ms on attempt 1, in GET /limited/:id, while waiting for a request to ${upstream}`,
    ]);
  });

  it('counts as client errors those that the client gets as a 4xx', async () => {
    const app = await start();
    const paths = ['/passed-on', '/missing', '/filtered'];
    const statuses: number[] = [];
    for (const path of paths) statuses.push((await app.fetch(path)).status);
    expect(statuses).toEqual([500, 404, 404]);
    await until(() => app.metric('request_client_errors_total', { route: '/filtered' }));
    expect(
      await Promise.all(paths.map((route) => app.metric('request_client_errors_total', { route }))),
    ).toEqual([0, 1, 1]);
    expect(await app.metric('requests_total', { outcome: 'error' })).toBe(3);
  });

  it.each([
    ['/by-hand', 500],
    ['/by-hand-later', 502],
    ['/status-only', 503],
    ['/bigint', 500],
    ['/too-slow', 408],
    ['/made-worse', 500],
  ])('counts %s, whose client gets %i, as a failure', async (route, status) => {
    const app = await start();
    expect((await app.fetch(route)).status).toBe(status);
    await until(() => app.metric('requests_total', { route }));
    expect([
      await app.metric('requests_total', { route }),
      await app.metric('requests_total', { route, outcome: 'error' }),
      await app.metric('request_client_errors_total', { route }),
    ]).toEqual([1, 1, 0]);
  });

  it('counts a caller that leaves with no answer, and not one that leaves a stream', async () => {
    const app = await startApp({ ...APP, platform });
    const client = new AbortController();
    await app.fetch('/events', { signal: client.signal });
    const waiting = app.fetch('/orders/7', { signal: client.signal });
    await until(() => app.metric('calls_in_flight', { class: 'Prices', method: 'slow' }));
    client.abort();
    await expect(waiting).rejects.toThrow();
    await until(async () => (await app.metric('requests_total', { outcome: 'cancelled' })) === 2);
    expect([
      await app.metric('unanswered_requests_total', { route: '/orders/:id' }),
      await app.metric('unanswered_requests_total', { route: '/events' }),
    ]).toEqual([1, 0]);
  });

  it('counts a request as degraded once, if it succeeds with a fallback or a stale result', async () => {
    const app = await start();
    await app.fetch('/remembered');
    app.app.get(Prices).isDown = true;
    const paths = ['/covered', '/remembered', '/shared', '/covered-in-vain'];
    for (const path of paths) await app.fetch(path);
    expect(await Promise.all(paths.map((route) => app.metric('degraded_requests_total', { route })))).toEqual(
      [1, 1, 1, 0],
    );
  });
});

describe('metrics.lazy', () => {
  const seriesOf = async ({ registry }: Awaited<ReturnType<typeof startApp>>) =>
    (await registry.metrics())
      .split('\n')
      .filter((line) => line.startsWith('timebox_') && line.includes('{'));

  it('gives a method, its breaker and a route no series until the first call', async () => {
    const app = await startApp({ ...APP, timebox: { requestTimeout: 100, metrics: { lazy: true } } });
    expect(await seriesOf(app)).toEqual([]);
    await app.fetch('/orders/7');
    const subjects = (await seriesOf(app)).map(
      (line) => /route="[^"]+"|name="[^"]+"|class="\w+",method="\w+"/.exec(line)?.[0],
    );
    expect(new Set(subjects)).toEqual(
      new Set(['route="/orders/:id"', 'name="Prices.slow"', 'class="Prices",method="slow"']),
    );
  });

  it('has a tenth of the series when a tenth of 1,443 woven methods have run, and the boot suggests it', async () => {
    class Wide {}
    for (let index = 0; index < 1443; index++)
      Object.defineProperty(Wide.prototype, `m${index}`, {
        value: async () => index,
        writable: true,
        configurable: true,
      });
    const count = async (lazy: boolean) => {
      const weave = [{ classes: Wide, use: [Monitor()] }];
      const app = await startApp({ providers: [Wide], timebox: { weave, metrics: { lazy } } });
      for (let index = 0; index < 144; index++) await app.app.get(Wide)[`m${index}`]();
      return { series: (await seriesOf(app)).length, warnings: app.logs.warn.join() };
    };
    const [eager, lazy] = [await count(false), await count(true)];
    expect(lazy.series / eager.series).toBeCloseTo(0.1, 2);
    expect(eager.warnings).toMatch(new RegExp(`^Each scrape has ${eager.series + 1} series.*lazy: true`));
    expect(lazy.warnings).toBe('');
  });

  it('must be true or false', async () => {
    await expect(startApp({ timebox: { metrics: { lazy: 'yes' as never } } })).rejects.toThrow(
      'metrics.lazy must be',
    );
  });
});

import { Agent, get } from 'node:http';
import { PassThrough } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import {
  Controller,
  Get,
  Param,
  Post,
  Req,
  Res,
  Sse,
  StreamableFile,
  UseGuards,
  type CanActivate,
} from '@nestjs/common';
import {
  CancelledError,
  currentSignal,
  Fallback,
  NoTimeout,
  onScopeEnd,
  remainingTime,
  Retryable,
  sleep,
  Timeout,
  TimeoutError,
} from 'nestjs-timebox';
import { Observable } from 'rxjs';
import { closeApps, PLATFORMS, startApp, until, type AppOptions, type TestApp } from '../support/app.js';
import { series } from '../support/metrics.js';

let signals: AbortSignal[];
let steps: string[];
let file: PassThrough;
let gate: Promise<void>;
let openGate: () => void;

const untilClientLeaves = {
  async canActivate(context) {
    steps.push('guard');
    await new Promise((resolve) => context.getArgByIndex(0).socket.once('close', resolve));
    return true;
  },
} satisfies CanActivate;

@Controller()
class Routes {
  @Get('hang') async hang() {
    signals.push(currentSignal());
    onScopeEnd(() => steps.push('ended'));
    await gate;
  }
  @Post('hang') async hangOnPost() {
    signals.push(currentSignal());
    await gate;
  }
  @Get('own') @Timeout('20s') async own() {
    await sleep(300);
    return 'done';
  }
  @Get('short') @Timeout(20) async short() {
    await sleep('20s');
  }
  @Get('none') @NoTimeout() async none() {
    await sleep(200);
    return String(remainingTime());
  }
  @Get('block') block() {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 130);
    return 'late';
  }
  @Get('items/:id') item(@Param('id') id: string) {
    return id;
  }
  @Get('port') @Timeout('20s') port(@Req() request: any) {
    return { port: request.socket.remotePort, aborted: currentSignal().aborted };
  }
  @Get('guarded') @UseGuards(untilClientLeaves) guarded() {
    steps.push('handler');
  }
  @Get('resilient')
  @Retryable({ delay: 0 })
  @Fallback(() => steps.push('fallback'))
  async resilient() {
    signals.push(currentSignal());
    await sleep('20s');
  }
  @Get('late-write') async lateWrite(@Res() response: any) {
    await gate;
    response.status(200).send('late');
    steps.push('wrote');
  }
  @Get('late-file') @Timeout(20) async lateFile() {
    await gate;
    return new StreamableFile(file);
  }
  @Get('bare-file') async bareFile() {
    await gate;
    return new StreamableFile(file);
  }
  @Get('never') never() {
    return new Observable(() => () => steps.push('teardown'));
  }
  @Sse('events') events() {
    return new Observable((subscriber) => {
      const timer = setTimeout(() => subscriber.next({ data: 'tick' }), 200);
      return () => {
        clearTimeout(timer);
        steps.push('teardown');
      };
    });
  }
}

beforeEach(() => {
  [signals, steps, file] = [[], [], new PassThrough()];
  gate = new Promise((resolve) => (openGate = resolve));
});
afterEach(async () => {
  openGate();
  await closeApps();
});

async function leave(app: TestApp, path: string, method = 'GET') {
  const client = new AbortController();
  const response = app.fetch(path, { method, signal: client.signal }).catch(() => undefined);
  await until(() => signals.length + steps.length);
  client.abort();
  await response;
}

describe.each(PLATFORMS)('on %s', (platform) => {
  const start = (timebox: AppOptions['timebox'] = { requestTimeout: 100 }) =>
    startApp({ platform, timebox, controllers: [Routes] });

  it('answers 504 at the global limit, aborts the signal and counts a timeout', async () => {
    const app = await start();
    const response = await app.fetch('/hang');
    expect(response.status).toBe(504);
    expect(await response.json()).toEqual({
      statusCode: 504,
      message: 'The request timed out',
      error: 'Gateway Timeout',
      code: 'TIMEOUT',
    });
    expect(signals[0].reason).toBeInstanceOf(TimeoutError);
    expect(
      await app.metric('requests_total', {
        transport: 'http',
        method: 'GET',
        route: '/hang',
        outcome: 'timeout',
      }),
    ).toBe(1);
    expect(app.logs).toEqual({ warn: ['Routes.hang timed out after 100 ms on attempt 1'], error: [] });
  });

  it("lets a route's own limit replace the global one, longer or shorter, or lift it", async () => {
    const app = await start();
    expect(await (await app.fetch('/own')).text()).toBe('done');
    expect((await app.fetch('/short')).status).toBe(504);
    expect(app.logs.warn).toEqual(['Routes.short timed out after 20 ms on attempt 1']);
    expect(await (await app.fetch('/none')).text()).toBe('Infinity');
  });

  it('times out a handler that blocked the event loop', async () => {
    expect((await (await start()).fetch('/block')).status).toBe(504);
  });

  it("unsubscribes from a handler's Observable at the limit", async () => {
    expect((await (await start()).fetch('/never')).status).toBe(504);
    expect(steps).toEqual(['teardown']);
  });

  it('gives SSE no limit, and tears the producer down once when the client leaves', async () => {
    const app = await start();
    const reader = (await app.fetch('/events')).body!.getReader();
    let text = '';
    while (!text.includes('data:')) text += Buffer.from((await reader.read()).value).toString();
    expect(text).toContain('data: tick');
    await reader.cancel();
    await until(() => app.metric('requests_total'));
    expect(steps).toEqual(['teardown']);
    expect(app.logs.error).toEqual([]);
  });

  it.each([
    ['safe', 'GET', true],
    ['safe', 'POST', false],
    [true, 'GET', true],
    [true, 'POST', true],
    [false, 'GET', false],
    [false, 'POST', false],
  ] as const)(
    'with abortOnDisconnect %p, a client leaving a %s aborts it: %p',
    async (abortOnDisconnect, method, aborts) => {
      const app = await start({ abortOnDisconnect });
      let closed = false;
      app.app
        .getHttpServer()
        .once('connection', (socket: any) => socket.once('close', () => (closed = true)));
      await leave(app, '/hang', method);
      await until(() => closed);
      expect(signals[0].aborted).toBe(aborts);
      openGate();
      await until(() => app.metric('requests_total'));
      expect(await app.metric('requests_total', { outcome: aborts ? 'cancelled' : 'success' })).toBe(1);
    },
  );

  it('does not retry, fall back or log for a client that left', async () => {
    const app = await start({});
    await leave(app, '/resilient');
    await until(() => app.metric('calls_total', { method: 'resilient', outcome: 'cancelled' }));
    expect(signals.map(({ reason }) => reason)).toEqual([expect.any(CancelledError)]);
    expect(steps).toEqual([]);
    expect(app.logs).toEqual({ warn: [], error: [] });
  });

  it('never runs the handler for a client that left during a guard', async () => {
    const app = await start({});
    await leave(app, '/guarded');
    await until(() => app.metric('requests_total', { outcome: 'cancelled' }));
    expect(steps).toEqual(['guard']);
  });

  it('ignores what a handler writes after its 504', async () => {
    const app = await start();
    expect((await app.fetch('/late-write')).status).toBe(504);
    openGate();
    await until(() => steps.includes('wrote'));
    expect(await (await app.fetch('/own')).text()).toBe('done');
    expect(app.logs.error).toEqual([]);
  });

  it.each(['/late-file', '/bare-file'])(
    'destroys the stream of %s, which comes after the limit',
    async (path) => {
      expect((await (await start()).fetch(path)).status).toBe(504);
      expect(file.destroyed).toBe(false);
      openGate();
      await until(() => file.destroyed);
    },
  );

  it("ends an undecorated handler's scope when the handler ends, and not at its abort", async () => {
    const app = await start();
    await app.fetch('/hang');
    await delay(20);
    expect(steps).toEqual([]);
    openGate();
    await until(() => steps.length);
    expect(steps).toEqual(['ended']);
  });

  it('ends the scopes of aborted requests when the app closes', async () => {
    const app = await start();
    await app.fetch('/hang');
    await app.close();
    expect(steps).toEqual(['ended']);
  });

  it('gives each request on a kept-alive connection a fresh scope', async () => {
    const app = await start();
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const read = (path: string) =>
      new Promise<any>((resolve) =>
        get(app.url + path, { agent }, (response) =>
          response.once('data', (body) => resolve(JSON.parse(body))),
        ),
      );
    const { port } = await read('/port');
    expect(await read('/hang')).toMatchObject({ code: 'TIMEOUT' });
    expect(await read('/port')).toEqual({ port, aborted: false });
    agent.destroy();
  });

  it('keeps one set of series for 10,000 URLs on one route', async () => {
    const app = await start({});
    let id = 0;
    // Not fetch, which takes several times as long as the server.
    const agent = new Agent({ keepAlive: true });
    const read = (path: string) =>
      new Promise((resolve, reject) =>
        get(app.url + path, { agent }, (response) => response.resume().on('end', resolve)).on(
          'error',
          reject,
        ),
      );
    const client = async () => {
      while (++id <= 10_000) await read(`/items/${id}?q=${id}`);
    };
    await Promise.all(Array.from({ length: 20 }, client));
    agent.destroy();
    expect(await series(app.registry, 'timebox_request_duration_seconds_count')).toMatchObject([
      { labels: { route: '/items/:id' }, value: 10_000 },
    ]);
  }, 120_000);
});

import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  HttpException,
  Module,
  NotFoundException,
  Post,
  Query,
  Res,
  UseGuards,
  UseInterceptors,
  type ArgumentsHost,
  type MiddlewareConsumer,
  type NestInterceptor,
} from '@nestjs/common';
import { APP_FILTER, ExternalContextCreator } from '@nestjs/core';
import {
  CancelledError,
  currentAttempt,
  ensureOk,
  Retryable,
  sleep,
  TimeboxError,
  Timeout,
  TimeoutError,
  toHttpException,
  withTimeout,
} from 'nestjs-timebox';
import { map } from 'rxjs';
import { closeApps, PLATFORMS, startApp, until } from '../support/app.js';

let calls: number;
const overrun = () => withTimeout(5, () => sleep('20s')).then(() => true);
const envelope: NestInterceptor = { intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))) };
function fail(): never {
  calls++;
  throw new Error('down');
}

@Controller()
class Failing {
  @Get('handler') @Timeout(5) handler() {
    return sleep('20s');
  }
  @Get('guard') @UseGuards({ canActivate: overrun }) guard() {}
  @Get('pipe') pipe(@Query('q', { transform: overrun }) _q: unknown) {}
  @Get('cancelled') cancelled() {
    throw new CancelledError('Secret.method');
  }
  @Get('missing') @Retryable() async missing() {
    calls++;
    throw new NotFoundException();
  }
  @Get('upstream') upstream() {
    return ensureOk(new Response('', { status: 404 }));
  }
  @Get('flaky') @Retryable({ delay: 0 }) @UseInterceptors(envelope) async flaky() {
    return currentAttempt() < 3 ? fail() : ++calls;
  }
}

@Controller('retried')
@Retryable({ delay: 0 })
class Retried {
  @Get() async read() {
    fail();
  }
  @Post() async write() {
    fail();
  }
  @Post('own') @Retryable({ maxAttempts: 2 }) async own() {
    fail();
  }
  @Get('begun') async begun(@Res() response: any) {
    (response.raw ?? response).end('part');
    fail();
  }
}

function filterFor(...types: (abstract new (...args: any[]) => unknown)[]) {
  @Catch(...types)
  class Filter {
    catch(error: unknown, host: ArgumentsHost) {
      const exception = error instanceof TimeboxError ? toHttpException(error) : undefined;
      host.switchToHttp().getResponse().status(418).send({ status: exception?.getStatus() });
    }
  }
  return { provide: APP_FILTER, useClass: Filter };
}

beforeEach(() => {
  calls = 0;
});
afterEach(closeApps);

describe.each(PLATFORMS)('on %s', (platform) => {
  const start = (...providers: any[]) => startApp({ platform, controllers: [Failing, Retried], providers });

  it.each([
    ['/handler', 504, 'TIMEOUT'],
    ['/guard', 504, 'TIMEOUT'],
    ['/pipe', 504, 'TIMEOUT'],
    ['/cancelled', 503, 'CANCELLED'],
  ])('answers %s with %d and a body that names no code of ours', async (path, statusCode, code) => {
    const response = await (await start()).fetch(path);
    expect(response.status).toBe(statusCode);
    expect(await response.json()).toEqual({
      statusCode,
      code,
      error: expect.any(String),
      message: expect.stringMatching(/^The request [a-z ]+$/),
    });
  });

  it.each([
    ['TimeoutError', [TimeoutError], ['/handler', '/pipe', '/guard']],
    ['HttpException', [HttpException], ['/handler', '/pipe']],
    ['everything', [], ['/handler', '/pipe', '/guard']],
  ])("hands a timeout to the user's filter for %s", async (_, types, paths) => {
    const app = await start(filterFor(...types));
    for (const path of paths)
      expect([path, await (await app.fetch(path)).json()]).toEqual([path, { status: 504 }]);
  });

  it("answers 500, and not the upstream's status, for an HttpResponseError", async () => {
    expect((await (await start()).fetch('/upstream')).status).toBe(500);
  });

  it('answers 504 for a timeout in middleware', async () => {
    @Module({})
    class Slow {
      configure(consumer: MiddlewareConsumer) {
        consumer.apply(overrun).forRoutes('flaky');
      }
    }
    const app = await startApp({ platform, imports: [Slow], controllers: [Failing] });
    expect(await (await app.fetch('/flaky')).json()).toMatchObject({ statusCode: 504, code: 'TIMEOUT' });
  });

  it('retries a handler under another interceptor', async () => {
    expect(await (await (await start()).fetch('/flaky')).json()).toEqual({ data: 3 });
  });

  it.each([
    ['GET', '/retried', 500, 3, 'false'],
    ['POST', '/retried', 500, 1, null],
    ['POST', '/retried/own', 500, 2, 'false'],
    ['GET', '/missing', 404, 1, null],
  ])('%s %s ends in %d after %d calls, with x-should-retry %p', async (method, path, ...expected) => {
    const { status, headers } = await (await start()).fetch(path, { method });
    expect([status, calls, headers.get('x-should-retry')]).toEqual(expected);
  });

  it('does not retry once the response has begun', async () => {
    const app = await start();
    expect(await (await app.fetch('/retried/begun')).text()).toBe('part');
    await until(() => app.metric('retry_stops_total', { reason: 'response_begun' }));
    expect(calls).toBe(1);
  });
});

it.each(['custom', 'http'])(
  'counts a %s context that carries no request, and gives it no global limit',
  async (type) => {
    class Listener {
      async on(ms: number) {
        await sleep(ms);
        return 'done';
      }
    }
    const { app, metric } = await startApp({ providers: [Listener], timebox: { requestTimeout: 20 } });
    const listener = app.get(Listener);
    const handle = app
      .get(ExternalContextCreator)
      .create(
        listener as any,
        listener.on as any,
        'on',
        undefined,
        undefined,
        undefined,
        undefined,
        undefined,
        type,
      );
    expect(await handle(0)).toBe('done');
    expect(await handle(100)).toBe('done');
    expect(await metric('requests_total', { transport: type, route: 'Listener.on' })).toBe(2);
  },
);

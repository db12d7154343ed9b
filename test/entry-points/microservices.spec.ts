import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { Catch, Controller, Module, UseFilters, UseGuards, type INestMicroservice } from '@nestjs/common';
import { APP_FILTER, NestFactory } from '@nestjs/core';
import {
  ClientProxyFactory,
  EventPattern,
  MessagePattern,
  RpcException,
  Transport,
  type ClientProxy,
} from '@nestjs/microservices';
import {
  RateLimit,
  remainingTime,
  Retryable,
  TimeboxModule,
  Timeout,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import { firstValueFrom, interval, take, throwError, toArray } from 'rxjs';
import { closeApps, startApp, until, type AppOptions } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { freePort } from '../support/free-port.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { hang, signals, SlowGuard, TIMED_OUT } from './work.js';

@Catch(RpcException)
class OwnFilter {
  catch(error: unknown) {
    return throwError(() => ({ filtered: true, timeout: error instanceof TimeoutError }));
  }
}

@Catch()
class CatchAll {
  catch() {
    return throwError(() => 'caught');
  }
}

let calls = 0;

@Controller()
class Orders {
  @MessagePattern({ cmd: 'hang' })
  hang() {
    return hang();
  }

  @EventPattern('placed')
  placed() {
    return hang();
  }

  @MessagePattern('left')
  @Timeout('20s')
  left() {
    return remainingTime();
  }

  @MessagePattern('stream')
  stream() {
    return interval(10).pipe(take(30));
  }

  @MessagePattern('guarded')
  @UseGuards(SlowGuard)
  guarded() {
    return 'in';
  }

  @MessagePattern('filtered')
  @UseFilters(new OwnFilter())
  filtered() {
    return hang();
  }

  @MessagePattern('limited')
  @RateLimit({ limit: 1, per: '1m' })
  limited() {
    return Promise.resolve('in');
  }

  @MessagePattern('failing')
  @Timeout(20)
  @Retryable({ delay: 1 })
  async failing(how: string) {
    calls++;
    if (how === 'timeout') await hang();
    throw how === 'rpc' ? new RpcException({ code: 'NO_STOCK' }) : new Error('down');
  }
}

let client: ClientProxy;
let service: INestMicroservice | undefined;
const send = (pattern: unknown, data: unknown = {}) => firstValueFrom(client.send<unknown>(pattern, data));

afterEach(async () => {
  await client.close();
  await service?.close();
  await closeApps();
  service = undefined;
  signals.length = calls = 0;
});

const tcp = async () =>
  ({ transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } }) as const;

async function start(options: object, inheritAppConfig = true, more: AppOptions = {}) {
  client = ClientProxyFactory.create(options);
  return startApp({
    controllers: [Orders],
    timebox: { requestTimeout: 200 },
    setup: (app) => {
      app.connectMicroservice(options, { inheritAppConfig });
      return app.startAllMicroservices();
    },
    ...more,
  });
}

function behavesOn(transport: () => object | Promise<object>) {
  it.each([true, false])('times a message out and counts it once (inheritAppConfig: %s)', async (inherit) => {
    const app = await start(await transport(), inherit);
    await expect(send({ cmd: 'hang' })).rejects.toEqual(TIMED_OUT);
    expect(signals[0].reason).toBeInstanceOf(TimeoutError);
    const labels = { transport: 'rpc', method: 'message', route: '{"cmd":"hang"}', outcome: 'timeout' };
    expect(await app.metric('requests_total', labels)).toBe(1);
    expect(await app.metric('requests_total')).toBe(1);
    expect(app.logs.error).toEqual([]);
  });

  it('stops an event handler at the limit', async () => {
    const app = await start(await transport());
    client.emit('placed', {});
    await until(() => app.metric('requests_total', { method: 'event', route: 'placed', outcome: 'timeout' }));
    expect(signals[0].aborted).toBe(true);
  });

  it('lets a stream run on after its first value', async () => {
    await start(await transport());
    expect(await firstValueFrom(client.send('stream', {}).pipe(toArray()))).toHaveLength(30);
  });

  it('gives the same error for a guard', async () => {
    await start(await transport());
    await expect(send('guarded')).rejects.toEqual(TIMED_OUT);
  });

  it.each([
    ['timeout', TIMED_OUT],
    ['rpc', { code: 'NO_STOCK' }],
    ['error', { status: 'error', message: 'Internal server error' }],
  ])('tells the caller not to retry what it has retried: %s', async (how, reply) => {
    const app = await start(await transport());
    const result = app.timebox.run({ retry: { delay: 1 } }, () => send('failing', how));
    await expect(result).rejects.toEqual({ ...reply, headers: { 'x-should-retry': 'false' } });
    expect(calls).toBe(3);
  });
}

describe('a TCP microservice', () => {
  behavesOn(tcp);

  it('works with no HTTP server', async () => {
    @Module({
      imports: [TimeboxModule.forRoot({ requestTimeout: 20, metrics: false })],
      controllers: [Orders],
    })
    class Service {}
    const options = await tcp();
    service = await NestFactory.createMicroservice(Service, { ...options, logger: false });
    await service.listen();
    client = ClientProxyFactory.create(options);
    await expect(send({ cmd: 'hang' })).rejects.toEqual(TIMED_OUT);
    await expect(send('guarded')).rejects.toEqual(TIMED_OUT);
  });

  it('takes no deadline from the scope in which the server started', async () => {
    const left = await withTimeout('10s', async () => {
      await start(await tcp());
      return send('left');
    });
    expect(left).toBeGreaterThan(10_000);
  });

  it('lets a filter catch the error as an RpcException and as a TimeoutError', async () => {
    await start(await tcp());
    await expect(send('filtered')).rejects.toEqual({ filtered: true, timeout: true });
  });

  it("leaves a guard's error to the application's global filter", async () => {
    await start(await tcp(), true, { providers: [{ provide: APP_FILTER, useClass: CatchAll }] });
    await expect(send('guarded')).rejects.toBe('caught');
  });

  it('says when a refused message is worth sending again', async () => {
    await start(await tcp());
    await send('limited');
    await expect(send('limited')).rejects.toMatchObject({
      code: 'RATE_LIMITED',
      headers: { 'retry-after': expect.stringMatching(/^[56]\d$/) },
    });
  });

  it("lets the caller's policies match a remote timeout by its code", async () => {
    const app = await start(await tcp());
    const policy = { retry: { maxAttempts: 2, delay: 1, retryOn: ['TIMEOUT'] } };
    await expect(app.timebox.run(policy, () => send({ cmd: 'hang' }))).rejects.toEqual(TIMED_OUT);
    expect(signals).toHaveLength(2);
  });

  it('does not cancel a handler because its client has closed', async () => {
    await start(await tcp(), true, { timebox: { requestTimeout: 500 } });
    send({ cmd: 'hang' }).catch(() => undefined);
    await until(() => signals.length);
    await client.close();
    await until(() => signals[0].aborted);
    expect(signals[0].reason).toBeInstanceOf(TimeoutError);
  });
});

describeWith('redis-server')('a Redis microservice', () => {
  let redis: TestRedis;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.close());
  behavesOn(() => ({ transport: Transport.REDIS, options: { host: redis.host, port: redis.port } }));
});

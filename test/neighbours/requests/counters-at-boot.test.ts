import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import {
  All,
  Controller,
  Delete,
  Get,
  Head,
  Module,
  Post,
  RequestMethod,
  Scope,
  Sse,
  Version,
  VERSION_NEUTRAL,
  VersioningType,
  type INestApplication,
} from '@nestjs/common';
import { NestFactory, RouterModule } from '@nestjs/core';
import { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import { EventPattern, MessagePattern, Transport } from '@nestjs/microservices';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { Monitor, TimeboxModule, Timeout } from 'nestjs-timebox';
import { Registry } from 'prom-client';
import { of } from 'rxjs';
import { io } from 'socket.io-client';
import { freePort } from '../../support/free-port.js';
import { series } from '../../support/metrics.js';
import { connectClient, startMicroservice } from './brokers/microservice.js';
import * as grpc from './grpc/methods.js';
import { HOSTS, serve } from './grpc/server.js';
import { NEST, PLATFORMS, startApp, until, type AppOptions } from './nest.js';

/** Each route's count of successes. */
async function counts(registry: Registry): Promise<Record<string, number>> {
  const found = await series(registry, 'timebox_requests_total', { outcome: 'success' });
  return Object.fromEntries(
    found.map(({ labels, value }) => [`${labels.transport} ${labels.method} ${labels.route}`, value]),
  );
}

/** `visit` must reach every route. The series at boot must be at zero, and be just those that it then moves. */
async function assertReadyAtBoot(registry: Registry, requests: number, visit: () => Promise<unknown>) {
  const atBoot = await counts(registry);
  assert.deepEqual(new Set(Object.values(atBoot)), new Set([0]));
  await visit();
  await until(async () => Object.values(await counts(registry)).reduce((a, b) => a + b) === requests);
  const after = Object.entries(await counts(registry));
  assert.deepEqual(
    after
      .filter(([, count]) => count > 0)
      .map(([labels]) => labels)
      .sort(),
    Object.keys(atBoot).sort(),
  );
}

/** The options of an app that also serves its metrics, on a route that must get no series. */
function withMetrics(options: AppOptions) {
  const registry = new Registry();
  const ours = TimeboxModule.forRoot({ ...options.timebox, metrics: { registry, path: 'metrics' } });
  const app: AppOptions = { ...options, timebox: false, imports: [...(options.imports ?? []), ours] };
  return { registry, app };
}

/** Each request is a method and a path, and perhaps a version for the header. */
async function assertHttp(t: TestContext, options: AppOptions, requests: string[]) {
  const { registry, app } = withMetrics(options);
  const { url, logs } = await startApp(t, app);
  await assertReadyAtBoot(registry, requests.length, async () => {
    for (const request of requests) {
      const [method, path, version = ''] = request.split(' ');
      const response = await fetch(url + path, { method, headers: { version } });
      await response.text();
      assert.ok(response.ok, `${request} got ${response.status}`);
    }
  });
  return logs;
}

for (const platform of PLATFORMS) {
  describe(`the counters at boot are those of the requests, on ${platform} and Nest ${NEST}`, () => {
    it('with parameters, several paths, @All, @Sse, inheritance and a request scope', async (t) => {
      class Base {
        @Get('inherited') inherited() {}
        @Get('hidden') hidden() {}
      }
      @Controller(['orders', '/purchases/'])
      class Orders extends Base {
        @Get() list() {}
        @Timeout('1m') @Post([':id/pay', '/:id/settle/']) async pay() {}
        override hidden() {}
      }
      @Controller({ scope: Scope.REQUEST })
      class Root {
        @Get() home() {}
        @Head('ping') ping() {}
        @Delete('') clear() {}
        @All('any') any() {}
        @Sse('events') events() {
          return of({ data: 'one' });
        }
      }
      const weave = [{ classes: [Root], use: [Monitor()] }];
      await assertHttp(t, { platform, controllers: [Orders, Root], timebox: { weave } }, [
        ...['/orders', '/purchases'].flatMap((base) => [
          `GET ${base}`,
          `GET ${base}/inherited`,
          `POST ${base}/1/pay`,
          `POST ${base}/1/settle`,
        ]),
        ...['GET', 'POST', 'PUT', 'PATCH', 'DELETE'].map((method) => `${method} /any`),
        ...['GET /', 'HEAD /ping', 'DELETE /', 'GET /events'],
      ]);
    });

    it('with wildcards and optional parts, of which Nest warns no more than without the module', async (t) => {
      const isExpress5 = platform === 'express' && NEST > 10;
      @Controller()
      class Files {
        @Get('old/*') old() {}
        @Get(isExpress5 ? 'new/*rest' : 'new/:rest(.*)') named() {}
        @Get(isExpress5 ? 'page{/:number}' : 'page/:number?') page() {}
      }
      const options = { platform, controllers: [Files] };
      const plain = await startApp(t, { ...options, timebox: false });
      const logs = await assertHttp(t, options, ['GET /old/a/b', 'GET /new/a', 'GET /page', 'GET /page/2']);
      assert.deepEqual(logs, plain.logs);
    });

    it('with a global prefix, exclusions, URI versions and RouterModule', async (t) => {
      @Controller()
      class Health {
        @Get('health') read() {}
        @Post('health') write() {}
        @Version(VERSION_NEUTRAL) @Get('about') about() {}
      }
      @Controller({ path: 'users', version: ['2', VERSION_NEUTRAL] })
      class Users {
        @Get(':id') one() {}
        @Version('3') @Post() add() {}
      }
      @Module({ controllers: [Users] })
      class UsersModule {}
      const routes = RouterModule.register([
        { path: 'admin', children: [{ path: ':tenant', module: UsersModule }] },
      ]);
      const setup = (app: INestApplication) =>
        app
          .setGlobalPrefix('api', { exclude: [{ path: 'health', method: RequestMethod.GET }] })
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
      await assertHttp(t, { platform, controllers: [Health], imports: [UsersModule, routes], setup }, [
        'GET /v1/health',
        'POST /api/v1/health',
        'GET /api/about',
        'GET /api/v2/admin/a/users/1',
        'GET /api/admin/a/users/1',
        'POST /api/v3/admin/a/users',
      ]);
    });

    it('with versions in a header, which share a series', async (t) => {
      @Controller('users')
      class Users {
        @Version('1') @Get() old() {}
        @Version('2') @Get() current() {}
      }
      const setup = (app: INestApplication) =>
        app.enableVersioning({ type: VersioningType.HEADER, header: 'version' });
      await assertHttp(t, { platform, controllers: [Users], setup }, ['GET /users 1', 'GET /users 2']);
    });
  });
}

describe(`the counters at boot are those of the messages, on Nest ${NEST}`, () => {
  it('of message and event patterns', async (t) => {
    @Controller()
    class Orders {
      @MessagePattern('place') place() {
        return 1;
      }
      @MessagePattern({ role: 'orders', cmd: 'sum' }) sum() {
        return 1;
      }
      @EventPattern(['paid', 'refunded']) moved() {}
    }
    const server = { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } };
    const { registry, app } = withMetrics({ controllers: [Orders] });
    await startMicroservice(t, server, app);
    const client = await connectClient(t, server);
    await assertReadyAtBoot(registry, 3, async () => {
      await client.emit('paid');
      await client.send('place');
      await client.send({ role: 'orders', cmd: 'sum' } as any);
    });
  });

  for (const host of HOSTS) {
    for (const method of [grpc.UNARY, grpc.TWO_WAY, grpc.CLIENT_CALL]) {
      it(`of ${method.name} in ${host}`, async (t) => {
        const { ask, registry } = await serve(t, { host, method });
        await assertReadyAtBoot(registry, 1, ask);
      });
    }
  }

  it('of a gateway', async (t) => {
    class NoGateway {
      @SubscribeMessage('never') never() {}
    }
    @WebSocketGateway()
    class Chat {
      @SubscribeMessage('say') say() {
        return 'said';
      }
    }
    const { registry, app } = withMetrics({ providers: [Chat, NoGateway] });
    const { url } = await startApp(t, app);
    const socket = io(url, { transports: ['websocket'], reconnection: false });
    t.after(() => socket.close());
    await assertReadyAtBoot(registry, 1, () => socket.emitWithAck('say'));
  });
});

describe(`the search for routes, on Nest ${NEST}`, () => {
  let reads = 0;
  @Controller()
  class Home {
    @Get() home() {}
    get secret() {
      return reads++;
    }
  }

  it('finds no HTTP route in an application without a server, and reads no getter', async (t) => {
    const { registry, app } = withMetrics({});
    const root = { module: class Root {}, imports: app.imports, controllers: [Home] };
    const context = await NestFactory.createApplicationContext(root, { logger: false });
    t.after(() => context.close());
    assert.deepEqual(await counts(registry), {});
    assert.equal(reads, 0);
  });

  it("leaves a series to its first request if Nest's internals fail it", async (t) => {
    const { registry, app } = withMetrics({ controllers: [Home] });
    const { create } = RoutePathFactory.prototype;
    // The first factory to be used is Nest's own, and any other fails.
    const factories = new Set<unknown>();
    t.mock.method(RoutePathFactory.prototype, 'create', function (this: unknown, ...args: unknown[]) {
      assert.equal(factories.add(this).size, 1);
      return Reflect.apply(create, this, args);
    });
    const { url } = await startApp(t, app);
    assert.deepEqual(await counts(registry), {});
    await fetch(url);
    assert.deepEqual(await counts(registry), { 'http GET /': 1 });
    assert.equal(reads, 0);
  });
});

import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { libraryUrl } from '../harness/library.mjs';
import { passTurn } from '../harness/turns.mjs';

const LIMIT_MS = 10_000;
const SLICES = 12;
const SLICE_MS = 250;

/** What people write in place of this library. Its labels vary by request, so they cannot be bound once. */
async function handWritten(registry, handle = (next) => next.handle()) {
  const { GatewayTimeoutException } = await import('@nestjs/common');
  const { APP_INTERCEPTOR } = await import('@nestjs/core');
  const { Counter, Histogram } = await import('prom-client');
  const { catchError, tap, throwError, timeout, TimeoutError } = await import('rxjs');
  const common = { help: 'Requests.', registers: [registry] };
  const labelNames = ['method', 'route'];
  const counter = new Counter({ ...common, name: 'requests_total', labelNames: [...labelNames, 'outcome'] });
  const histogram = new Histogram({ ...common, name: 'request_duration_seconds', labelNames });
  const limit = timeout(LIMIT_MS);
  const mapError = catchError((error) =>
    throwError(() => (error instanceof TimeoutError ? new GatewayTimeoutException() : error)),
  );

  function intercept(context, next) {
    const request = context.switchToHttp().getRequest();
    const { method } = request;
    const route = request.route?.path ?? request.routeOptions.url;
    const start = performance.now();
    const count = (outcome) => () => {
      counter.inc({ method, route, outcome });
      histogram.observe({ method, route }, (performance.now() - start) / 1000);
    };
    return handle(next).pipe(limit, tap({ complete: count('success'), error: count('error') }), mapError);
  }
  return { providers: [{ provide: APP_INTERCEPTOR, useValue: { intercept } }] };
}

async function emptyInterceptor() {
  const { APP_INTERCEPTOR } = await import('@nestjs/core');
  return {
    providers: [{ provide: APP_INTERCEPTOR, useValue: { intercept: (_context, next) => next.handle() } }],
  };
}

async function timebox(registry) {
  const { TimeboxModule } = await import(libraryUrl());
  return { imports: [TimeboxModule.forRoot({ requestTimeout: LIMIT_MS, metrics: { registry } })] };
}

const contenders = {
  bare: { description: 'Nest with no interceptor.', counts: false },
  empty: {
    description: 'An interceptor that does nothing: what Nest takes for having one.',
    metadata: emptyInterceptor,
    counts: false,
  },
  'hand-written': {
    description: 'rxjs timeout, a prom-client counter and histogram. No scope, signal or disconnect.',
    metadata: handWritten,
  },
  'hand-written-als': {
    description: 'The same inside one AsyncLocalStorage, which is the least that any request scope takes.',
    metadata(registry) {
      const storage = new AsyncLocalStorage();
      return handWritten(registry, (next) => storage.run({}, () => next.handle()));
    },
  },
  timebox: {
    description: 'The global interceptor: limit, scope, disconnects, shutdown and metrics.',
    metadata: timebox,
  },
  'timebox-and-empty': {
    description: 'The same in an application that has an interceptor of its own, which does nothing.',
    metadata: async (registry) => ({ ...(await timebox(registry)), ...(await emptyInterceptor()) }),
  },
};

/** Also gives the server's own CPU time in µs, which other work on the machine disturbs less than the clock's. */
async function load(url, ms) {
  const before = process.cpuUsage();
  const running = promisify(execFile)('wrk', ['-t1', '-c32', '-d10s', url]);
  // wrk takes whole seconds, and reports what it has when it is interrupted.
  const timer = setTimeout(() => running.child.kill('SIGINT'), ms);
  const { stdout } = await running
    .catch((error) => {
      throw error.code === 'ENOENT' ? new Error('This suite needs wrk: apt-get install wrk') : error;
    })
    .finally(() => clearTimeout(timer));
  assert.doesNotMatch(stdout, /Non-2xx|Socket errors/);
  const { user, system } = process.cpuUsage(before);
  return { requests: Number(/(\d+) requests in/.exec(stdout)[1]), cpu: user + system };
}

/**
 * The suite for one of Nest's HTTP platforms.
 *
 * @returns {import('../harness/suite.mjs').Suite}
 */
export function httpSuite(platform, createAdapter) {
  return {
    title: `requests for each second of CPU on ${platform}: an async handler that returns a small object, under wrk with 32 connections`,
    unit: 'req/s',
    subject: 'timebox',
    contenders,
    targets:
      parseInt(process.versions.node) >= 24
        ? [
            { atLeast: 1.05, of: 'hand-written' },
            { atLeast: 0.9, of: 'empty' },
          ]
        : [{ atLeast: 1, of: 'hand-written' }],

    async measure({ metadata, counts = true }) {
      const { Controller, Get, Module } = await import('@nestjs/common');
      const { NestFactory } = await import('@nestjs/core');
      const { Registry } = await import('prom-client');
      class Items {
        async get() {
          return { ok: true };
        }
      }
      Get('items/:id')(Items.prototype, 'get', Object.getOwnPropertyDescriptor(Items.prototype, 'get'));
      Controller()(Items);
      const registry = new Registry();
      class AppModule {}
      Module({ controllers: [Items], ...(await metadata?.(registry)) })(AppModule);
      const app = await NestFactory.create(AppModule, await createAdapter(), { logger: ['fatal', 'error'] });
      await app.listen(0, '127.0.0.1');
      const url = `${await app.getUrl()}/items/1`;

      const warmUp = await load(url, 2000);
      let requests = 0;
      let cpu = 0;
      for (let slice = 0; slice < SLICES; slice++) {
        await passTurn();
        const measured = await load(url, SLICE_MS);
        requests += measured.requests;
        cpu += measured.cpu;
      }
      await passTurn();
      const counted = /requests_total\{.*outcome="success".*\} (\d+)/.exec(await registry.metrics())?.[1];
      if (counts)
        assert.ok(Number(counted) >= warmUp.requests + requests, `Only ${counted} requests were counted.`);
      await app.close();
      return (requests * 1e6) / cpu;
    },
  };
}

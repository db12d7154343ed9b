// The soak's service: every policy around a plain node:http request, which bindAllHttp cancels.
// Arguments: the upstream's port, and `plain` for its twin, which has nothing of this package.
import 'reflect-metadata';
import { Agent, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { queryObjects } from 'node:v8';
import { Controller, Get, Inject, Module, Res } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { register } from 'prom-client';
import { libraryUrl } from '../harness/library.mjs';

const isPlain = process.argv[3] === 'plain';
const { Fallback, NoTimeout, TimeboxModule, Timeout, UsePolicy, sleep } = isPlain
  ? {}
  : await import(libraryUrl());

const agent = new Agent({ keepAlive: true });
const ask = (path = '/') =>
  new Promise((resolve, reject) => {
    get({ host: '127.0.0.1', port: process.argv[2], path, agent }, (response) => resolve(text(response))).on(
      'error',
      reject,
    );
  });

function decorate(type, key, ...decorators) {
  const descriptor = Object.getOwnPropertyDescriptor(type.prototype, key);
  Object.defineProperty(type.prototype, key, Reflect.decorate(decorators, type.prototype, key, descriptor));
}

class Prices {
  async strict() {
    return ask();
  }
  async lenient() {
    return ask();
  }
  async steady() {
    return ask('/steady');
  }
}

class Routes {
  strict() {
    return this.prices.strict();
  }
  lenient() {
    return this.prices.lenient();
  }
  /** Meets the global limit, with no decorator. */
  async slow() {
    await sleep('1h');
  }
  /** Tells the client that it has begun, and then waits for as long as the client stays. */
  async patient(reply) {
    reply.raw.writeContinue();
    await sleep('1h');
  }
  /** Nothing but a shutdown could fail it. */
  async steady() {
    return this.prices.steady();
  }
}

async function addTimebox() {
  (await import(libraryUrl('/http'))).bindAllHttp();
  decorate(Prices, 'strict', UsePolicy('upstream'));
  decorate(Prices, 'lenient', UsePolicy('upstream'), Fallback({ value: 'cached' }));
  decorate(Prices, 'steady', UsePolicy('roomy'));
  decorate(Routes, 'patient', NoTimeout());
  decorate(Routes, 'steady', Timeout('5s'));
  const upstream = {
    timeout: 100,
    retry: { maxAttempts: 2, delay: 5, budget: true },
    circuitBreaker: { window: { calls: 50 }, openFor: 200 },
    rateLimit: { limit: 20_000, maxWait: 10 },
    bulkhead: { maxConcurrent: 40, maxQueue: 40 },
  };
  // Most clients are in its queue at any moment, and it has room for all.
  const roomy = {
    timeout: '5s',
    retry: {},
    circuitBreaker: {},
    bulkhead: { maxConcurrent: 40, maxQueue: 100 },
  };
  return TimeboxModule.forRoot({ requestTimeout: 400, policies: { upstream, roomy } });
}
const imports = isPlain ? [] : [await addTimebox()];

Inject(Prices)(Routes.prototype, 'prices');
Res({ passthrough: true })(Routes.prototype, 'patient', 0);
for (const route of ['strict', 'lenient', 'slow', 'patient', 'steady']) decorate(Routes, route, Get(route));
Controller()(Routes);

class AppModule {}
Module({ imports, providers: [Prices], controllers: [Routes] })(AppModule);
// Fastify's own 503 while it closes would look like one of ours.
const adapter = new FastifyAdapter({ return503OnClosing: false });
const app = await NestFactory.create(AppModule, adapter, { logger: ['fatal'] });
app.enableShutdownHooks();
// Tells the client that its request is accepted, and so is owed an answer.
app.getHttpServer().prependListener('request', (request, response) => {
  if (request.url === '/steady') response.writeContinue();
});
await app.listen(0, '127.0.0.1');

const sample = setTimeout(() => {});
async function report() {
  const counts = {};
  for (const { name, type, values } of await register.getMetricsAsJSON()) {
    for (const { labels, value } of type === 'histogram' ? [] : values) {
      const key = `${name.replace('timebox_', '')} ${labels.outcome ?? labels.state ?? ''}`;
      counts[key] = (counts[key] ?? 0) + value;
    }
  }
  // It collects garbage first, and unlike getActiveResourcesInfo it sees timers that are unref'd.
  const timers = queryObjects(sample.constructor, { format: 'count' });
  const sockets = process.getActiveResourcesInfo().filter((type) => type === 'TCPSocketWrap').length;
  globalThis.gc();
  process.send({ counts, timers, sockets, heap: process.memoryUsage().heapUsed });
}
process.on('message', () => void report());
process.on('disconnect', () => process.exit());
process.send(app.getHttpServer().address().port);

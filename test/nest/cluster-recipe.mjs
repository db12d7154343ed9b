// Runs two workers of the built package. RECIPE is the code of docs/cluster.md, as CommonJS. With METRICS_PORTS they
// follow that page, and without it they set `metrics.path`. The primary passes their messages on to the test.
import cluster from 'node:cluster';
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';

const { RECIPE, PORT, METRICS_PORTS, NODE_APP_INSTANCE } = process.env;
const recipe = {};
compileFunction(RECIPE, ['exports', 'require'])(recipe, createRequire(import.meta.url));

if (cluster.isPrimary) {
  const bySlot = new Map();
  cluster.on('message', (worker, message) => {
    // In a reload, the old worker leaves once the new one is ready.
    const old = bySlot.get(message.slot);
    bySlot.set(message.slot, worker);
    if (!old?.isConnected()) return void process.send(message);
    old.once('exit', () => process.send(message)).disconnect();
  });
  process.on('message', ({ action, slot }) => {
    if (action === 'kill') bySlot.get(slot).process.kill('SIGKILL');
    else cluster.fork({ NODE_APP_INSTANCE: slot });
  });
  process.on('disconnect', () => process.exit());
  recipe.startWorkers(2);
} else {
  const { Controller, Get } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  const { TimeboxModule } = await import('nestjs-timebox');
  class Prices {
    get() {}
  }
  Get('price')(Prices.prototype, 'get', Object.getOwnPropertyDescriptor(Prices.prototype, 'get'));
  Controller()(Prices);

  const warnings = [];
  const metrics = METRICS_PORTS ? {} : { path: 'metrics' };
  const app = await NestFactory.create(
    { module: class Root {}, imports: [TimeboxModule.forRoot({ metrics })], controllers: [Prices] },
    { logger: { log() {}, warn: (line) => warnings.push(line), error: console.error } },
  );
  // Node closes an idle connection before the next scrape at any usual interval, but not at the test's.
  app.use((_request, response, next) => {
    response.setHeader('Connection', 'close');
    next();
  });
  await app.listen(Number(PORT), '127.0.0.1');
  const slot = Number(NODE_APP_INSTANCE);
  // The free ports are not neighbours, so each worker has a first port of its own.
  if (METRICS_PORTS) recipe.serveWorkerMetrics(JSON.parse(METRICS_PORTS)[slot] - slot, '127.0.0.1');
  process.send({ slot, warnings });
}

// Prints the aggregated metrics of two workers of the built package, which make one call and two.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { AggregatorRegistry } from 'prom-client';

// A worker needs one too: making it installs the listener that answers the primary.
const aggregator = new AggregatorRegistry();

if (cluster.isPrimary) {
  const workers = [cluster.fork(), cluster.fork()];
  await Promise.all(workers.map((worker) => once(worker, 'message')));
  console.log(await aggregator.clusterMetrics());
  cluster.disconnect();
} else {
  const { NestFactory } = await import('@nestjs/core');
  const { TimeboxModule, Timeout } = await import('nestjs-timebox');
  class Prices {
    async get() {}
  }
  Timeout('20s')(Prices);
  const app = await NestFactory.createApplicationContext(
    { module: class Root {}, imports: [TimeboxModule.forRoot()], providers: [Prices] },
    { logger: false },
  );
  for (let call = 0; call < cluster.worker.id; call++) await app.get(Prices).get();
  process.send('ready');
}

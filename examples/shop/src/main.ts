import 'reflect-metadata';
import { once } from 'node:events';
import { NestFactory } from '@nestjs/core';
import { TimeboxService } from 'nestjs-timebox';
import { Supplier } from './demo/supplier.js';
import { runTour } from './demo/tour.js';
import { explainListenError, parsePort, PortError } from './port.js';
import { ShopModule } from './shop/shop.module.js';

const HOST = '127.0.0.1';

async function main(stop: AbortSignal): Promise<void> {
  const stopped = once(stop, 'abort');
  const port = parsePort(process.env.PORT);
  const supplier = new Supplier();
  const supplierUrl = await supplier.listen(HOST);
  const app = await NestFactory.create(ShopModule.register(supplierUrl), {
    logger: ['fatal', 'error', 'warn'],
    forceCloseConnections: true,
  });

  try {
    await app.listen(port, HOST).catch((error: unknown) => {
      throw explainListenError(error, port);
    });
    const shopUrl = await app.getUrl();
    console.log(`The shop is at ${shopUrl}, and its supplier at ${supplierUrl}.`);
    app.get(TimeboxService).events$.subscribe((event) => {
      if (event.type === 'circuit') console.log(`   circuit: ${event.state}`);
    });
    await runTour(shopUrl, supplier, stop);
    await stopped;
  } catch (error) {
    // Ctrl-C in the middle of the tour is no failure.
    if (error !== stop.reason) throw error;
  } finally {
    await app.close();
    await supplier.close();
  }
  console.log('\nStopped.');
}

const stopper = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) {
  // Not `once`: under npm, one Ctrl-C arrives both from the terminal and from npm.
  process.on(signal, () => {
    stopper.abort();
  });
}

try {
  await main(stopper.signal);
} catch (error) {
  console.error(error instanceof PortError ? error.message : error);
  process.exitCode = 1;
}

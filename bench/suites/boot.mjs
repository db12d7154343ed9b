import assert from 'node:assert/strict';
import { startApplication } from '../contenders/nest.mjs';
import { timeoutAndRetry } from '../contenders/timeout-and-retry.mjs';
import { libraryUrl } from '../harness/library.mjs';

const METHODS_IN_A_CLASS = 10;

function service(library, number) {
  const name = `Service${number}`;
  const Service = { [name]: class {} }[name];
  for (let index = 0; index < METHODS_IN_A_CLASS; index++) {
    const descriptor = { value: async () => index, writable: true, configurable: true };
    const key = `method${index}`;
    Object.defineProperty(
      Service.prototype,
      key,
      Reflect.decorate(timeoutAndRetry(library), Service.prototype, key, descriptor),
    );
  }
  return Service;
}

async function bootAndScrape(library, methods) {
  const { Registry } = await import('prom-client');
  const registry = new Registry();
  const start = performance.now();
  const app = await startApplication({
    imports: [library.TimeboxModule.forRoot({ metrics: { registry } })],
    providers: Array.from({ length: methods / METHODS_IN_A_CLASS }, (_, number) => service(library, number)),
  });
  const scrape = await registry.metrics();
  const elapsed = performance.now() - start;
  assert.equal(scrape.match(/^timebox_timeouts_total\{/gm).length, methods);
  await app.close();
  return elapsed;
}

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time to decorate the methods, boot and scrape once',
  unit: 'ms',
  subject: '2000-methods',
  contenders: {
    '200-methods': { methods: 200, description: 'In 20 providers.' },
    '2000-methods': { methods: 2000, description: 'In 200 providers.' },
  },
  targets: [{ atMost: 12, of: '200-methods' }],

  async measure({ methods }) {
    const library = await import(libraryUrl());
    // Loading Nest is the same for both, and would hide how the rest grows.
    await bootAndScrape(library, METHODS_IN_A_CLASS);
    return bootAndScrape(library, methods);
  },
};

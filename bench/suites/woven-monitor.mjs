import { assertCounted, handWrittenMetrics } from '../contenders/metrics.mjs';
import { decoratedService, startApplication } from '../contenders/nest.mjs';
import { timeSucceedingCalls } from '../harness/call-loop.mjs';
import { libraryUrl } from '../harness/library.mjs';

async function protect(method, { imports = [], verify } = {}) {
  const type = await decoratedService(method, []);
  const app = await startApplication({ imports, providers: [type] });
  const service = app.get(type);
  return { call: (argument) => service.work(argument), verify, close: () => app.close() };
}

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time for a call of an async method that is only measured',
  unit: 'ns',
  subject: 'timebox',
  contenders: {
    bare: { description: 'no measurement', protect: (method) => protect(method) },
    timebox: {
      description: 'a woven Monitor(): outcomes, a histogram, calls in flight, and a call tree',
      async protect(method) {
        const { Registry } = await import('prom-client');
        const { Monitor, TimeboxModule } = await import(libraryUrl());
        const registry = new Registry();
        const weave = [{ classes: '*Service', use: [Monitor()] }];
        return protect(method, {
          imports: [TimeboxModule.forRoot({ weave, metrics: { registry } })],
          verify: (calls) => assertCounted(registry, 'timebox_', calls),
        });
      },
    },
    'prom-client': {
      description: 'a hand-written wrapper: outcomes and a histogram, with labels bound once; no call tree',
      async protect(method) {
        const { successes, errors, durations, verify } = await handWrittenMetrics();
        async function measured(...args) {
          const startedAt = performance.now();
          try {
            const result = await method.apply(this, args);
            successes.inc();
            return result;
          } catch (error) {
            errors.inc();
            throw error;
          } finally {
            durations.observe((performance.now() - startedAt) / 1000);
          }
        }
        return protect(measured, { verify });
      },
    },
  },
  targets: [{ atMost: 1, of: 'prom-client' }],
  measure: timeSucceedingCalls,
};

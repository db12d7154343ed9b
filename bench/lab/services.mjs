// How each contender guards a CPU-bound Nest service. All run on Fastify but the last.
import { libraryUrl } from '../harness/library.mjs';

/** Two or three handlers at once keep a core busy, and ten leave an answer well within the client's patience. */
const AT_ONCE = 10;

const shedding = async () => [(await import(libraryUrl())).TimeboxModule.forRoot({ shedding: true })];

/** `guard` wraps the handler. What it throws is answered with 503. */
export const SERVICES = {
  none: { settings: () => 'none' },
  cockatiel: {
    settings: () => `a bulkhead of ${AT_ONCE} around the handler`,
    async guard(handler) {
      const policy = (await import('cockatiel')).bulkhead(AT_ONCE);
      return () => policy.execute(handler);
    },
  },
  opossum: {
    settings: () => `a capacity of ${AT_ONCE} around the handler, with a circuit that never opens`,
    async guard(handler) {
      const { default: CircuitBreaker } = await import('opossum');
      const options = { capacity: AT_ONCE, timeout: false, volumeThreshold: 1e9, enableSnapshots: false };
      const breaker = new CircuitBreaker(handler, options);
      return () => breaker.fire();
    },
  },
  'under-pressure': {
    settings: () => 'maxEventLoopDelay 50 ms, sampled every 100 ms',
    async setUp(app) {
      const { default: underPressure } = await import('@fastify/under-pressure');
      await app.register(underPressure, { maxEventLoopDelay: 50, sampleInterval: 100 });
    },
  },
  timebox: { settings: () => 'shedding: true', imports: shedding },
  'timebox-express': { settings: () => 'shedding: true, on Express', imports: shedding, isExpress: true },
};

import { expect, it } from '@jest/globals';
import { TimeboxConfigError } from '../errors/config-error.js';
import { completeSettings, mergeLayers, parseLayer } from './settings.js';

type Case = [options: object, message: string];

it.each<Case>([
  [{ retry: { attempts: 3 } }, "A.b.retry has the unknown option 'attempts'"],
  [{ retry: { maxAttempts: 1.5 } }, 'A.b.retry.maxAttempts must be a whole number of at least 1, but is 1.5'],
  [{ retry: { multiplier: 0.5 } }, 'retry.multiplier'],
  [{ retry: { jitter: true } }, "one of 'full', 'equal', 'none'"],
  [{ timeout: { onTimeout: 'log' } }, 'onTimeout must be a function'],
  [{ fallback: { handler: 'a', value: 1 } }, 'not both'],
  [{ fallback: { handler: '' } }, 'fallback.handler'],
  [{ fallback: { handler: 1 } }, 'fallback.handler'],
  [{ retry: { multiplier: Infinity } }, 'retry.multiplier'],
  [{ retry: { multiplier: '2' } }, 'retry.multiplier'],
  [{ retry: [] }, 'retry must be an object'],
  [{ retry: null }, 'retry must be an object'],
  ...[-0.1, 1.1].map((ratio): Case => [{ retry: { budget: { ratio } } }, 'budget.ratio']),
  ...[-1, Infinity].map((minPerSecond): Case => [
    { retry: { budget: { minPerSecond } } },
    'budget.minPerSecond',
  ]),
  ...[-0.1, 1.1].map((failureRate): Case => [{ circuitBreaker: { failureRate } }, 'failureRate']),
  ...[0, 1.5, 100_001].map((calls): Case => [{ circuitBreaker: { window: { calls } } }, 'window.calls']),
  ...[{}, { calls: 1, duration: 1 }].map((window): Case => [{ circuitBreaker: { window } }, '{ calls } or']),
  ...[0, Infinity].map((per): Case => [{ rateLimit: { per } }, 'rateLimit.per']),
  ...[0, 1.5, 1001].map((maxNodes): Case => [{ monitor: { maxNodes } }, 'monitor.maxNodes']),
  [{ bulkhead: { maxQueue: Infinity } }, 'bulkhead.maxQueue'],
  [{ bulkhead: { name: ' ' } }, 'bulkhead.name'],
])('refuses %j, naming the place', (options, message) => {
  expect(() => parseLayer(options, 'A.b')).toThrow(TimeboxConfigError);
  expect(() => parseLayer(options, 'A.b')).toThrow(message);
});

it('merges field by field, and lets no default turn a policy on', () => {
  const merged = mergeLayers([{ timeout: { duration: 1, idle: 2 } }, { timeout: { duration: 3 } }]);
  expect(completeSettings(merged, { retry: {}, timeout: { idle: 9 } }, 'A.b')).toEqual({
    timeout: { duration: 3, idle: 2 },
  });
});

it.each([
  { retry: { maxAttempts: Infinity, multiplier: 1, budget: { ratio: 1, minPerSecond: 0 } } },
  { circuitBreaker: { failureRate: 0, slowCallRate: 1, window: { calls: 100_000 } } },
  { monitor: { maxNodes: 1 } },
  { monitor: { maxNodes: 1000 } },
])('takes the ends of each range in %j', (options) => {
  expect(parseLayer(options, 'A.b')).toEqual(options);
});

it('reads a budget of true as the default one', () => {
  expect(parseLayer({ retry: { budget: true } }, 'A.b')).toEqual({
    retry: { budget: { ratio: 0.2, minPerSecond: 10 } },
  });
});

it.each([
  ['fallback', 'handler'],
  ['bulkhead', 'maxConcurrent'],
  ['rateLimit', 'limit'],
])('refuses a %s that ends up with no %s', (policy, option) => {
  expect(() => completeSettings(parseLayer({ [policy]: {} }, 'A.b'), {}, 'A.b')).toThrow(
    `A.b: ${policy}.${option} must be`,
  );
});

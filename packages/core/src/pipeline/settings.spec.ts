import { expect, it } from '@jest/globals';
import { TimeboxConfigError } from '../errors/config-error.js';
import { completeSettings, mergeLayers, parseLayer } from './settings.js';

it.each([
  [{ retry: { attempts: 3 } }, "A.b.retry has the unknown option 'attempts'"],
  [{ retry: { maxAttempts: 1.5 } }, 'A.b.retry.maxAttempts must be a whole number of at least 1, but is 1.5'],
  [{ retry: { multiplier: 0.5 } }, 'retry.multiplier'],
  [{ retry: { jitter: true } }, "one of 'full', 'equal', 'none'"],
  [{ timeout: { onTimeout: 'log' } }, 'onTimeout must be a function'],
  [{ fallback: { handler: 'a', value: 1 } }, 'not both'],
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

import { expect, it } from '@jest/globals';
import { backoff } from './backoff.js';

const settings = { delay: 100, multiplier: 2, maxDelay: 1000, jitter: 'none' } as const;

it('grows up to maxDelay, also where the power overflows', () => {
  expect([1, 2, 5, 5000].map((n) => backoff(settings, n, undefined))).toEqual([100, 200, 1000, 1000]);
  expect(backoff({ ...settings, delay: 0 }, 5000, undefined)).toBe(0);
});

it.each([
  ['full', 0],
  ['equal', 500],
] as const)('keeps %s jitter between %p and maxDelay', (jitter, least) => {
  expect([0, 0.9999].map((random) => backoff({ ...settings, jitter }, 9, undefined, () => random))).toEqual([
    least,
    999,
  ]);
});

it('caps and checks what a delay function returns', () => {
  expect(backoff({ ...settings, delay: () => '1h' }, 1, undefined)).toBe(1000);
  expect(() => backoff({ ...settings, delay: () => NaN }, 1, undefined)).toThrow('delay function');
});

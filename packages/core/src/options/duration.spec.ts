import { expect, it } from '@jest/globals';
import { duration, finiteDuration, timeLimit } from './duration.js';

it.each([
  [250, 250],
  ['250', 250],
  ['1.1s', 1100],
  [' 2 S ', 2000],
  ['2 seconds', 2000],
  [Infinity, Infinity],
  ['Infinity', Infinity],
])('reads %p as %p ms', (given, ms) => {
  expect(timeLimit(given, 'limit')).toBe(ms);
});

it.each([NaN, -1, '-1s', '', '1,5s', 0, '0s', null, true, '9'.repeat(200)])(
  'refuses %p as a limit',
  (given) => {
    expect(() => timeLimit(given, 'A.b: limit')).toThrow('A.b: limit must be a duration above zero');
  },
);

it('allows a wait of zero, but no endless delay', () => {
  expect(duration(0, 'wait')).toBe(0);
  expect(() => finiteDuration(Infinity, 'delay')).toThrow('but is Infinity');
});

it('allows no wait below zero', () => {
  expect(() => finiteDuration(-1, 'delay')).toThrow('but is -1');
});

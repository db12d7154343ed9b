import { expect, it } from '@jest/globals';
import { errorFilter } from './error-filter.js';

it('matches classes, codes, names and statuses', () => {
  const test = errorFilter([RangeError, 'EPIPE', 'SyntaxError', 503], 'on');
  expect(
    [new RangeError(), { cause: { code: 'EPIPE' } }, new SyntaxError(), { response: { status: 503 } }].map(
      test,
    ),
  ).toEqual([true, true, true, true]);
  expect([new Error(), { status: 500 }, null, 'text'].some(test)).toBe(false);
});

it.each([
  [RangeError, 'put the class in [ ]'],
  ['EPIPE', 'on must be a predicate'],
  [[42], 'on[0]'],
  [[600], 'on[0]'],
  [[404.5], 'on[0]'],
  [['EPIPE', ''], 'on[1]'],
  [Error, 'put the class in [ ]'],
  [[() => true], 'on[0]'],
])('refuses %p', (given, message) => {
  expect(() => errorFilter(given, 'on')).toThrow(message);
});

it('matches the outermost status along the causes, in any shape', () => {
  const test = errorFilter([404], 'on');
  const cause = { $metadata: { httpStatusCode: 404 } };
  expect([cause, new Error('no price', { cause }), { status: 502, cause }].map(test)).toEqual([
    true,
    true,
    false,
  ]);
});

it('goes on through the list when instanceof throws', () => {
  const getPrototypeOf = () => {
    throw new Error('trap');
  };
  expect(errorFilter([RangeError, 503], 'on')(new Proxy({ status: 503 }, { getPrototypeOf }))).toBe(true);
});

import { expect, it } from '@jest/globals';
import { parseLayer } from '../runtime/settings.js';
import { flag, rate, wholeNumber } from './schema.js';

const count = wholeNumber(0, 'or Infinity');

it.each([
  [count, '4', 4],
  [count, ' 1000\r', 1000],
  [count, '0', 0],
  [count, 'Infinity', Infinity],
  [rate, '0.125', 0.125],
  [rate, '.5', 0.5],
  [rate, '1.0', 1],
  [flag, 'false', false],
  [flag, ' TRUE ', true],
])('reads plain text (%#)', (parse, text, value) => {
  expect(parse(text, 'option')).toBe(value);
});

it.each([
  ...['', ' ', '1.000', '1,000', '1 000', '010', '0x10', '1e3', '4.5', '-1', '4 tries', '"4"'].map(
    (text) => [text, count] as const,
  ),
  ...['50', '50%', '0,5', ''].map((text) => [text, rate] as const),
  ...['', '0', '1', 'no', 'off', 'undefined'].map((text) => [text, flag] as const),
])('refuses %j, and quotes it', (text, parse) => {
  expect(() => parse(text, 'option')).toThrow(`, but is '${text}'`);
});

it('gives a set of policies in text the settings of the same one in values', () => {
  const inText = {
    timeout: 'false',
    retry: { maxAttempts: '4', budget: 'true' },
    bulkhead: { adaptive: 'true', maxQueue: '5' },
  };
  const inValues = {
    timeout: false,
    retry: { maxAttempts: 4, budget: true },
    bulkhead: { adaptive: true, maxQueue: 5 },
  };
  expect(parseLayer(inText, 'policy')).toEqual(parseLayer(inValues, 'policy'));
});

it('says how to write a number that it cannot read, and only then', () => {
  expect(() => count('1.000', 'option')).toThrow(/'1\.000'\. Write a number as plain digits/);
  expect(() => rate('50', 'option')).toThrow(/but is '50'$/);
});

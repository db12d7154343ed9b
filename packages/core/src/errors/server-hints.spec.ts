import { afterEach, expect, it, jest } from '@jest/globals';
import { forbidsRetry, retryAfter } from './server-hints.js';

afterEach(() => void jest.useRealTimers());

it.each([
  ['2', 2000],
  [' 1.5 ', 1500],
  ['-1', 0],
  ['junk 1', 0],
  ['99:99:99', 0],
  ['Sun, 06 Nov 1994 08:49:37 GMT', 7000],
  ['Sunday, 06-Nov-94 08:49:37 GMT', 7000],
  ['Sun Nov  6 08:49:37 1994', 7000],
])('reads Retry-After %p as %p ms', (header, ms) => {
  jest.useFakeTimers({ now: Date.UTC(1994, 10, 6, 8, 49, 30) });
  expect(retryAfter({ response: { headers: { 'Retry-After': header } } })).toBe(ms);
});

it('finds x-should-retry along causes', () => {
  const error = (value: string) => ({ cause: { headers: new Headers({ 'x-should-retry': value }) } });
  expect([error('False'), error('true'), null].map(forbidsRetry)).toEqual([true, false, false]);
});

it('picks its header among others, also when it is a number', () => {
  expect(retryAfter({ headers: { 'content-length': '9', 'retry-after': 2 } })).toBe(2000);
  expect(retryAfter({ headers: { 'content-length': '9' } })).toBe(0);
});

it.each([
  [{ 'retry-after-ms': '900' }, 900],
  [{ 'Retry-After-Ms': '0.5', 'retry-after': '1' }, 0.5],
  [{ 'retry-after-ms': 'soon', 'retry-after': '1' }, 1000],
  [{ 'retry-after-ms': '-1' }, 0],
])('reads %p as %p ms', (headers, ms) => {
  expect(retryAfter({ headers })).toBe(ms);
});

it('takes the wait of the outermost response that names one', () => {
  const cause = { headers: { 'retry-after-ms': '900' } };
  expect([{ cause }, { cause, headers: { 'retry-after': '2' } }].map(retryAfter)).toEqual([900, 2000]);
});

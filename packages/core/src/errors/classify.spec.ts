import { expect, it } from '@jest/globals';
import { isCancellation, isClientError, isNamed, labelOf } from './classify.js';
import { CancelledError, TimeoutError } from './errors.js';

it('takes a 4xx other than 408 and 429, in any shape, for a client error', () => {
  expect(
    [
      { status: 404 },
      { statusCode: 400 },
      { response: { status: 403 } },
      { response: { statusCode: 422 } },
    ].every(isClientError),
  ).toBe(true);
  expect([{ status: 408 }, { status: 429 }, { status: 500 }, undefined].some(isClientError)).toBe(false);
});

it('tells a cancellation from an abort that a time limit caused', () => {
  const errors = [
    new CancelledError(),
    { name: 'AbortError' },
    { name: 'AbortError', cause: new TimeoutError('A.b', 1) },
  ];
  expect(errors.map(isCancellation)).toEqual([true, true, false]);
});

it('ends on a chain of causes that loops', () => {
  const error = new Error();
  error.cause = error;
  expect(isNamed(error, 'X')).toBe(false);
});

it('labels an error without its message or line breaks', () => {
  expect(labelOf({ name: 'A\nB', message: 'secret', code: 'EPIPE' })).toBe('A?B EPIPE');
});

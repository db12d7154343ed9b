import { expect, it } from '@jest/globals';
import { isCancellation, isClientError, isNamed, isRefusal, labelOf } from './classify.js';
import {
  BulkheadFullError,
  CancelledError,
  CircuitOpenError,
  RateLimitError,
  TimeoutError,
} from './errors.js';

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

it('takes no status below 400 for a client error, and looks past a number that is no status', () => {
  const errors = [
    { status: 399 },
    { status: '404' },
    { status: 0, statusCode: 404 },
    { status: 600, statusCode: 404 },
    null,
  ];
  expect(errors.map(isClientError)).toEqual([false, false, true, true, false]);
});

it("takes axios's cancellation for one", () => {
  expect(isCancellation({ name: 'CanceledError', code: 'ERR_CANCELED' })).toBe(true);
});

it('knows each refusal, also as a cause, and takes no timeout for one', () => {
  const refusals = [
    new CircuitOpenError('a', 1),
    new BulkheadFullError('a'),
    { cause: new RateLimitError('a', 1) },
  ];
  expect([...refusals, new TimeoutError('A.b', 1), new Error()].map(isRefusal)).toEqual([
    true,
    true,
    true,
    false,
    false,
  ]);
});

it.each([
  ['text', 'a thrown string'],
  [{}, 'Error'],
  [{ name: 'Upstream', status: 503, code: 'E' }, 'Upstream 503'],
  [{ name: 'Upstream', code: {} }, 'Upstream'],
  [{ name: 'x'.repeat(500) }, 'x'.repeat(80)],
])('labels any thrown value, briefly (%#)', (error, label) => {
  expect(labelOf(error)).toBe(label);
});

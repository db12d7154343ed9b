import { expect, it } from '@jest/globals';
import {
  isAbortedTransaction,
  isCancellation,
  isClientError,
  isHealthyAnswer,
  isNamed,
  isRefusal,
  isTransient,
  labelOf,
  statusOf,
} from './classify.js';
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

const wrap = (cause: unknown, fields = {}) => Object.assign(new Error('wrapped', { cause }), fields);
const timeout = { name: 'TimeoutError' };
const duplicate = { code: '23505', severity: 'ERROR' };

it('takes the outermost status along the causes', () => {
  const errors = [wrap(wrap({ status: 404 })), wrap({ status: 404 }, { status: 502 }), wrap('text')];
  expect(errors.map(statusOf)).toEqual([404, 502, undefined]);
  expect(errors.map(isClientError)).toEqual([true, false, false]);
});

it("prefers an error's own status to its response's", () => {
  expect(statusOf({ statusCode: 502, response: { status: 404 } })).toBe(502);
  expect(statusOf({ status: 502, statusCode: 404 })).toBe(502);
});

it.each([
  { 'Retry-After': '0' },
  { 'retry-after-ms': 900 },
  { 'Acme-Should-Retry': 'True' },
  new Headers({ 'stripe-should-retry': 'true' }),
  new Map([['acme-should-retry', 'true']]),
  { get: (name: string) => (name === 'x-should-retry' ? 'true' : null) },
])('takes a 4xx that invites a retry for transient, and for no client error (%#)', (headers) => {
  const error = wrap({ status: 403, headers });
  expect([isClientError(error), isHealthyAnswer(error), isTransient(error)]).toEqual([false, false, true]);
});

it.each([{ 'x-should-retry': 'false' }, { 'retry-after': '' }, { 'x-cached': 'true' }])(
  'takes a 4xx with %p for a client error',
  (headers) => {
    expect(isClientError({ status: 403, headers })).toBe(true);
  },
);

it("heeds a cause's Retry-After only while the wrapper keeps its status", () => {
  const busy = { status: 403, headers: { 'retry-after': '1' } };
  expect([wrap(busy, { status: 403 }), wrap(busy, { status: 404 })].map(isClientError)).toEqual([
    false,
    true,
  ]);
});

it("reads the reason of axios's signal only when axios was aborted", () => {
  const config = { signal: { reason: timeout } };
  expect(isCancellation({ code: 'ERR_CANCELED', config })).toBe(false);
  expect(isTransient({ code: 'ERR_CANCELED', config })).toBe(true);
  expect(isTransient({ code: 'ERR_BAD_OPTION', config })).toBe(false);
});

it.each([
  ['our timeout', new TimeoutError('A.b', 1)],
  ['a full bulkhead', new BulkheadFullError('a')],
  ['a spent rate limit', new RateLimitError('a', 1)],
  ['a 408', { status: 408 }],
  ['a 429', { status: 429 }],
  ['a 500', { status: 500 }],
  ['a resolver that did not answer', { code: 'EAI_AGAIN' }],
  ['an abort at a time limit', wrap(timeout, { name: 'AbortError' })],
  ['a 200 whose body broke off', { code: 'ECONNRESET', response: { statusCode: 200 } }],
  ['a 503 that wraps a healthy answer', wrap(duplicate, { status: 503 })],
])('takes %s for transient, also as a cause', (_, error) => {
  expect([error, wrap(error)].map(isTransient)).toEqual([true, true]);
  expect([error, wrap(error)].map(isHealthyAnswer)).toEqual([false, false]);
});

it.each([
  ['a 404', { status: 404 }],
  ['a duplicate key', duplicate],
  ['a 400 that wraps a timeout', wrap(timeout, { status: 400 })],
])('takes %s for a healthy answer, also as a cause', (_, error) => {
  expect([error, wrap(error)].map(isHealthyAnswer)).toEqual([true, true]);
  expect([error, wrap(error)].map(isTransient)).toEqual([false, false]);
});

it.each([
  ['a bug', new TypeError('x is not a function')],
  ['a name that does not exist', { code: 'ENOTFOUND' }],
  ['a redirect', { status: 302 }],
  ['a cancellation, whatever caused it', new CancelledError('gone', { cause: timeout })],
  ['the 503 that stands for a cancellation', Object.assign(new CancelledError(), { status: 503 })],
  ['an abort', wrap({ code: 'ECONNRESET' }, { name: 'AbortError' })],
  ['an open circuit', new CircuitOpenError('a', 1)],
  ['a 503 that wraps an open circuit', wrap(new CircuitOpenError('a', 1), { status: 503 })],
  ["a number that is gRPC's code elsewhere", { code: 5 }],
  ["a number that is MongoDB's code elsewhere", { code: 11000 }],
  ["a text that is PostgreSQL's code elsewhere", { code: '40001' }],
  ["a field that is Sequelize's or Stripe's elsewhere", { original: timeout, detail: timeout }],
])('takes %s for neither transient nor healthy, also as a cause', (_, error) => {
  expect([error, wrap(error)].map(isTransient)).toEqual([false, false]);
  expect([error, wrap(error)].map(isHealthyAnswer)).toEqual([false, false]);
});

it('takes no healthy answer without a status for a client error', () => {
  expect([duplicate, { name: 'ZodError' }].map(isClientError)).toEqual([false, false]);
});

it("finds an aborted transaction beneath an ORM's error and the application's", () => {
  const aborted = { code: '25P02', severity: 'ERROR' };
  const errors = [
    aborted,
    wrap({ driverError: aborted }, { status: 500 }),
    { name: 'SequelizeDatabaseError', original: aborted },
    { meta: { driverAdapterError: { cause: aborted } } },
  ];
  expect(errors.map(isAbortedTransaction)).toEqual([true, true, true, true]);
  expect([duplicate, new Error('25P02')].map(isAbortedTransaction)).toEqual([false, false]);
  expect(errors.slice(2).map(isTransient)).toEqual([false, false]);
});

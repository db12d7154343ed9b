import { expect, it } from '@jest/globals';
import { TimeboxConfigError } from './config-error.js';
import { CancelledError, TimeboxError, TimeoutError, withoutStack } from './errors.js';
import { HttpResponseError } from './http-response.js';

class SlowQuery extends TimeoutError {}
class BadGateway extends HttpResponseError {}

it('makes an error an instance of its own class and those above it, and of no other', () => {
  const types = [
    TimeboxError,
    TimeoutError,
    SlowQuery,
    CancelledError,
    HttpResponseError,
    BadGateway,
    TimeboxConfigError,
  ];
  const typesOf = (error: unknown) => types.filter((type) => error instanceof type);
  expect(typesOf(new TimeoutError('A.b', 1))).toEqual([TimeboxError, TimeoutError]);
  expect(typesOf(new SlowQuery('A.b', 1))).toEqual([TimeboxError, TimeoutError, SlowQuery]);
  expect(typesOf(new HttpResponseError(502))).toEqual([HttpResponseError]);
  expect(typesOf(new BadGateway(502))).toEqual([HttpResponseError, BadGateway]);
  expect(typesOf(new TimeboxConfigError('wrong'))).toEqual([TimeboxConfigError]);
  expect([new Error(), { code: 'TIMEOUT' }, 'text', null, undefined].flatMap(typesOf)).toEqual([]);
});

it('leaves other errors their stack traces', () => {
  expect(withoutStack(() => new Error()).stack).not.toContain(' at ');
  expect(new Error().stack).toContain(' at ');
});

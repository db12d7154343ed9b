import { expect, it } from '@jest/globals';
import {
  headerOf,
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
import { forbidsRetry, retryAfter } from './server-hints.js';

function fail(): never {
  throw new Error('not to be read');
}

/** Throws for each key that it lacks, as validated configurations and strict mocks do. */
function strict(target: object): object {
  return new Proxy(target, { get: (_, key) => (key in target ? Reflect.get(target, key) : fail()) });
}

function revoked(): object {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

function loop(key: string): object {
  const error: Record<string, unknown> = {};
  return Object.assign(error, { [key]: error });
}

function endless(): object {
  return Object.defineProperty({}, 'cause', { get: endless });
}

const throwingGetters = Object.defineProperties(
  {},
  Object.fromEntries(
    ['name', 'code', 'message', 'cause', 'status', 'response', 'headers'].map((key) => [key, { get: fail }]),
  ),
);

const ODD: [string, () => unknown][] = [
  ['undefined', () => undefined],
  ['null', () => null],
  ['a string', () => 'ECONNRESET'],
  ['a number', () => 503],
  ['a symbol', () => Symbol('thrown')],
  ['a bigint', () => 1n],
  ['a function', () => function AbortError() {}],
  ['an object with no prototype', () => Object.create(null)],
  ['a strict proxy', () => strict({})],
  ['a revoked proxy', revoked],
  ['getters that throw', () => throwingGetters],
  ['a loop of causes', () => loop('cause')],
  ["a loop of drivers' errors", () => loop('driverError')],
  ['causes without end', endless],
  ['symbols for texts', () => ({ name: Symbol('name'), code: Symbol('code'), message: Symbol('message') })],
  ['headers that throw', () => ({ headers: { get: fail, keys: fail } })],
];

it.each(ODD)('reads nothing from %s, at any depth', (_, make) => {
  for (const error of [make(), { cause: make() }, { response: make() }, { headers: make() }]) {
    const tests = [
      isClientError,
      isHealthyAnswer,
      isTransient,
      isCancellation,
      isRefusal,
      isAbortedTransaction,
    ];
    expect([...tests, forbidsRetry].filter((test) => test(error))).toEqual([]);
    expect(isNamed(error, 'ECONNRESET')).toBe(false);
    expect([statusOf(error), headerOf(error, 'etag'), retryAfter(error)]).toEqual([undefined, undefined, 0]);
    expect(labelOf(error)).toMatch(/^(Error|a thrown \w+)$/);
  }
});

it.each(ODD)('knows a client error whose headers are %s', (_, make) => {
  expect(isClientError({ status: 404, headers: make() })).toBe(true);
});

it('reads the fields that a strict proxy does have', () => {
  expect(isTransient(strict({ cause: strict({ code: 'ECONNRESET' }) }))).toBe(true);
  expect(isClientError(strict({ response: strict({ statusCode: 404 }) }))).toBe(true);
  expect(retryAfter(strict({ headers: strict({ 'retry-after': '1' }) }))).toBe(1000);
});

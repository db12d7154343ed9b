import { describe, expect, it } from '@jest/globals';
import { currentAttempt, Fallback, Retryable, Timeout, withTimeout } from 'nestjs-timebox';
import { decorate, settle, useApplication } from '../support/kinds.js';

const app = useApplication({ shutdownTimeout: 10 });

function refuse(key: PropertyKey): never {
  throw new ReferenceError(`There is no ${String(key)}`);
}

/** Like a validated environment: it throws on any key that it lacks. */
const strict = (target: object) =>
  new Proxy(target, { get: (_, key) => (key in target ? Reflect.get(target, key) : refuse(key)) });

const withGetter = (key: PropertyKey) =>
  Object.defineProperty({}, key, { enumerable: true, get: () => refuse(key) });

function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

/** A promise can resolve to these, since reading their `then` is safe. */
const awaitable: [string, () => object][] = [
  ['a strict proxy that allows then', () => strict({ then: undefined })],
  ...['lift', 'subscribe', 'pipe', 'getReader', 'constructor', Symbol.asyncIterator].map(
    (key): [string, () => object] => [`an object whose ${String(key)} getter throws`, () => withGetter(key)],
  ),
];
const all: [string, () => object][] = [
  ['a strict proxy', () => strict({ port: 3000 })],
  ['a revoked proxy', revoked],
  ['an object whose then getter throws', () => withGetter('then')],
  ...awaitable,
];

// These tests compare with `===`, because jest would read the objects to print them.
describe.each(all)('%s', (_name, make) => {
  it("comes back as it is under a method's decorator, a class's, withTimeout and wrap()", () => {
    const value = make();
    @Timeout(10)
    class Settings {
      read() {
        return value;
      }
    }
    const readers = [
      decorate([Timeout(10)], () => value),
      () => new Settings().read(),
      () => withTimeout(10, () => value),
      app.service.wrap({ read: () => value }, { timeout: 10 }).read,
    ];
    expect(readers.map((read) => read() === value && read() === value)).toEqual([true, true, true, true]);
  });

  it("may be a fallback's value", () => {
    const value = make();
    const read = decorate([Fallback(() => value)], () => refuse('file'));
    expect(read() === value).toBe(true);
  });

  it('may be an argument of a retried call, or a property of one', async () => {
    const call = decorate([Retryable()], async () => (currentAttempt() === 1 ? refuse('answer') : 'done'));
    expect((await settle(call(make(), { settings: make() }))).value).toBe('done');
  });
});

it.each(awaitable)('resolves to %s, also with idle set', async (_name, make) => {
  const value = make();
  expect((await decorate([Timeout(10, { idle: 10 })], async () => value)()) === value).toBe(true);
});

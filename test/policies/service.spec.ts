import { getEventListeners } from 'node:events';
import { describe, expect, it, jest } from '@jest/globals';
import {
  currentAttempt,
  currentSignal,
  ensureOk,
  HttpResponseError,
  sleep,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import { busyFor, failing, KINDS, settle, useApplication } from '../support/kinds.js';

const app = useApplication({ policies: { quick: { timeout: 10 } } });

describe.each(KINDS)('undecorated code that returns a $name', (kind) => {
  const slow = kind.method(() => busyFor(50));

  it('is limited by withTimeout, run and wrap', async () => {
    const expected = { error: expect.any(TimeoutError), after: 10 };
    expect(await settle(kind.consume(withTimeout(10, slow)))).toEqual(expected);
    expect(await settle(kind.consume(app.service.run('quick', slow)))).toEqual(expected);
    expect(await settle(kind.consume(app.service.wrap({ slow }, 'quick').slow()))).toEqual(expected);
  });

  it('is retried and replaced by the options of run', async () => {
    const body = failing();
    const result = app.service.run({ retry: { maxAttempts: 2 }, fallback: { value: 1 } }, kind.method(body));
    expect((await settle(kind.consume(result))).value).toBe(1);
    expect(body).toHaveBeenCalledTimes(2);
  });

  it('does not run under a signal that has aborted', async () => {
    const body = jest.fn();
    const result = app.service.run({ signal: AbortSignal.abort('stop') }, kind.method(body));
    expect((await settle(kind.consume(result))).error).toBe('stop');
    expect(body).not.toHaveBeenCalled();
  });
});

it('leaves no listener after 10,000 calls under one signal and one scope', async () => {
  const { signal } = new AbortController();
  await withTimeout(100, async () => {
    const calls = Array.from({ length: 10_000 }, () => app.service.run({ signal }, async () => 1));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    await Promise.all(calls);
    expect([signal, currentSignal()].flatMap((one) => getEventListeners(one, 'abort'))).toEqual([]);
  });
});

it('wraps an object with private fields, and leaves its plain methods plain', async () => {
  class Client {
    #name = 'client';
    name() {
      return this.#name;
    }
    async load() {
      return currentAttempt() < 2 ? sleep(50) : this.#name;
    }
  }
  const client = app.service.wrap(new Client(), { policy: 'quick', retry: {} });
  expect(client.name()).toBe('client');
  expect((await settle(client.load())).value).toBe('client');
});

it('names what is wrong with the arguments of run and withTimeout', () => {
  expect(() => app.service.run('slow', () => 1)).toThrow("unknown policy 'slow'");
  expect(() => app.service.run({ signal: 1 as never }, () => 1)).toThrow('signal must be an AbortSignal');
  expect(() => withTimeout(0, () => 1)).toThrow('withTimeout(): duration');
});

it('passes a 2xx through ensureOk, and drops the body of any other response', async () => {
  const good = new Response('ok');
  expect(await ensureOk(Promise.resolve(good))).toBe(good);
  const bad = new Response('no', { status: 503 });
  const error = await ensureOk(bad).catch((reason) => reason);
  expect(error).toBeInstanceOf(HttpResponseError);
  expect([error.status, error.headers, bad.bodyUsed]).toEqual([503, bad.headers, true]);
});

it('wrap hands out a cursor itself, with all its methods', async () => {
  class Cursor {
    async *[Symbol.asyncIterator]() {
      yield 1;
    }
    async toArray() {
      return [1];
    }
  }
  const collection = app.service.wrap({ find: () => new Cursor() }, { timeout: 100 });
  expect(await collection.find().toArray()).toEqual([1]);
  expect(await collection.find().toArray()).toEqual([1]);
});

import { getEventListeners } from 'node:events';
import { describe, expect, it, jest } from '@jest/globals';
import {
  currentAttempt,
  currentSignal,
  ensureOk,
  HttpResponseError,
  onScopeEnd,
  sleep,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import { lastValueFrom, timer } from 'rxjs';
import { advance, busyFor, failing, KINDS, settle, useApplication, watch } from '../support/kinds.js';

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

describe('a plain method of a wrapped object', () => {
  it('is counted as no call, whether it returns or throws', async () => {
    const client = app.service.wrap(
      { name: () => 'client', check: () => failing()() },
      { retry: {}, fallback: { value: 1 } },
    );
    expect(client.name()).toBe('client');
    expect(() => client.check()).toThrow('down');
    expect([await app.count('calls_total'), app.events]).toEqual([0, []]);
  });

  it("binds its signal and clean-ups to its caller's scope, from its first call", async () => {
    const cleanUp = jest.fn();
    const client = app.service.wrap(
      { signal: () => currentSignal(), register: () => onScopeEnd(cleanUp) },
      'quick',
    );
    let signal!: AbortSignal;
    const settled = watch(
      withTimeout(100, async () => {
        signal = client.signal();
        client.register();
        await busyFor(200);
      }),
    );
    await advance(99);
    expect(signal.aborted).toBe(false);
    await advance(1);
    expect([signal.aborted, signal.reason, cleanUp.mock.calls.length]).toEqual([true, settled.error, 0]);
    await advance(100);
    expect(cleanUp).toHaveBeenCalledTimes(1);
  });

  it('runs once, and is limited, when it later returns a promise', async () => {
    const get = jest.fn((cached: boolean) => (cached ? 'hit' : busyFor(50)));
    const cache = app.service.wrap({ get: (cached: boolean) => get(cached) }, 'quick');
    expect(cache.get(true)).toBe('hit');
    expect(await settle(cache.get(false) as Promise<void>)).toEqual({
      error: expect.any(TimeoutError),
      after: 10,
    });
    expect(get).toHaveBeenCalledTimes(2);
  });
});

it('limits a wrapped method that returns a bare iterator, and hands out a richer one itself', async () => {
  const bare = {
    [Symbol.asyncIterator]: () => bare,
    next: () => busyFor(50).then(() => ({ done: true, value: undefined })),
  };
  const rich = { ...bare, close() {} };
  const source = app.service.wrap({ bare: () => bare, rich: () => rich }, 'quick');
  expect(source.rich()).toBe(rich);
  expect((await settle(source.bare().next())).error).toBeInstanceOf(TimeoutError);
});

it('refuses at once to wrap with a fallback that is no method of the object', () => {
  expect(() => app.service.wrap({}, { fallback: { handler: 'spare' } })).toThrow(
    "the fallback 'spare' is not a method",
  );
});

it('shares state between runs by their name, and asks for one', async () => {
  const run = (name?: string) => app.service.run({ name, rateLimit: { limit: 1 } }, async () => 'ok');
  expect([await run('a'), await run('b')]).toEqual(['ok', 'ok']);
  await expect(run('a')).rejects.toMatchObject({ code: 'RATE_LIMITED' });
  expect(run).toThrow('needs a name');
});

it('cancels the calls under a signal after one has ended, and starts none that was queued', async () => {
  const controller = new AbortController();
  const options = { signal: controller.signal, name: 'db', bulkhead: { maxConcurrent: 1, maxQueue: 5 } };
  const queued = jest.fn(async () => 1);
  await app.service.run(options, async () => 1);
  const calls = [
    app.service.run(options, async () => sleep(5)),
    lastValueFrom(app.service.run(options, () => timer(100))),
    app.service.run(options, queued),
  ].map(watch);
  await advance(10);
  controller.abort('stop');
  await advance(0);
  expect(calls).toEqual([{ after: 5 }, { error: 'stop', after: 10 }, { error: 'stop', after: 10 }]);
  expect(queued).not.toHaveBeenCalled();
});

it('leaves a wrapped object its properties and hooks, and follows a method that is replaced', async () => {
  const target = { size: 1, load: async () => 'old', onModuleInit: () => busyFor(50) };
  const wrapped = app.service.wrap(target, 'quick');
  expect(wrapped.load).toBe(wrapped.load);
  expect(await wrapped.load()).toBe('old');
  Object.assign(wrapped, { size: 2, load: async () => 'new' });
  expect([target.size, wrapped.size, wrapped.constructor, await wrapped.load()]).toEqual([
    2,
    2,
    Object,
    'new',
  ]);
  expect(await settle(wrapped.onModuleInit())).toEqual({ after: 50 });
});

it('wraps a client that is itself a function, and refuses a frozen one or a primitive', async () => {
  const client = app.service.wrap(async (ms: number) => busyFor(ms), 'quick');
  expect(await settle(client(50))).toEqual({ error: expect.any(TimeoutError), after: 10 });
  expect(() => app.service.wrap(Object.freeze({ size: 1, load() {} }), 'quick')).toThrow('is frozen');
  expect(() => app.service.wrap(1 as never, 'quick')).toThrow('must be an object');
});

it('takes 1,000 names for runs, and then only those', () => {
  const run = (name: string) => app.service.run({ name, timeout: 10 }, () => name);
  for (let index = 0; index < 1000; index++) run(`name${index}`);
  expect(() => run('other')).toThrow('one name too many');
  expect(run('name0')).toBe('name0');
});

it("names a wrapped object's methods by its name, else its policy, else its class", async () => {
  class Client {
    async load() {}
  }
  for (const policy of [{ name: 'api', policy: 'quick' }, 'quick', { timeout: 10 }])
    await app.service.wrap(new Client(), policy).load();
  expect(app.service.describe().map(({ operation, policy }) => [operation, policy])).toEqual([
    ['api.load', 'quick'],
    ['quick.load', 'quick'],
    ['Client.load', undefined],
  ]);
  expect(() => app.service.configure({ 'Client.laod': {} })).toThrow(/; Client has Client\.load$/);
});

it('throws what a run throws at once, unless it has a retry', async () => {
  expect(() => app.service.run('quick', failing())).toThrow('down');
  const body = failing();
  const { error } = await settle(app.service.run({ retry: {} }, body) as Promise<never>);
  expect([error.message, body.mock.calls.length]).toEqual(['down', 3]);
});

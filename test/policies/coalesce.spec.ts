import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect, it } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import {
  Bulkhead,
  CancelledError,
  CircuitBreaker,
  Coalesce,
  currentSignal,
  Detached,
  Fallback,
  remainingTime,
  Retryable,
  sleep,
  Timeout,
  TimeoutError,
  withTimeout,
  type CoalesceOptions,
} from 'nestjs-timebox';
import { lastValueFrom, of } from 'rxjs';
import { startApp } from '../support/app.js';
import { appsOnFakeTime, outcomeAfter, pass } from '../support/fake-time.js';

const start = appsOnFakeTime();
const byId = { key: (id: string) => id };

@Injectable()
class Prices {
  signals: AbortSignal[] = [];
  left: number[] = [];

  @Coalesce({ ...byId, maxKeys: 2 })
  @Timeout('1s')
  async price(id: string, ms = 100) {
    const run = this.signals.push(currentSignal());
    this.left.push(remainingTime());
    await sleep(ms);
    return `${id} ${run}`;
  }

  @Coalesce(byId)
  @Bulkhead({ maxConcurrent: 1 })
  notAsync(id: string) {
    this.signals.push(currentSignal());
    return sleep(100).then(() => id);
  }
}

it('runs once for concurrent calls with one key, and keeps nothing', async () => {
  const { it, metric, events } = await start(Prices);
  const calls = Promise.all([it.price('a'), it.price('b'), it.price('a')]);
  expect(await metric('coalesce_keys')).toBe(2);
  expect(await outcomeAfter(100, calls)).toEqual(['a 1', 'b 2', 'a 1']);
  expect(await outcomeAfter(100, it.price('a'))).toBe('a 3');
  expect(events).toEqual([{ type: 'coalesce', operation: 'Prices.price' }]);
  const names = ['coalesced_calls_total', 'coalesce_keys', 'calls_total', 'calls_in_flight'];
  expect(await Promise.all(names.map((name) => metric(name)))).toEqual([1, 0, 4, 0]);
});

it.each(['price', 'notAsync'] as const)(
  "lets the run of %s outlive its first caller's deadline",
  async (method) => {
    const { it } = await start(Prices);
    const first = withTimeout(30, () => it[method]('a')).catch((error) => error);
    const second = it[method]('a');
    expect(await outcomeAfter(30, first)).toBeInstanceOf(TimeoutError);
    expect(await outcomeAfter(70, second)).toMatch(/^a/);
    expect(it.signals.map(({ aborted }) => aborted)).toEqual([false]);
  },
);

it("does not tell the run its first caller's deadline", async () => {
  const { it } = await start(Prices);
  await outcomeAfter(
    100,
    withTimeout(500, () => it.price('a')),
  );
  expect(it.left).toEqual([1000]);
});

it('aborts the run when the last caller has left, and does not join it after that', async () => {
  const { it } = await start(Prices);
  for (const limit of [10, 20]) withTimeout(limit, () => it.price('a')).catch(() => undefined);
  await pass(19);
  expect(it.signals[0].aborted).toBe(false);
  await pass(1);
  expect(it.signals[0].reason).toBeInstanceOf(CancelledError);
  expect(await outcomeAfter(100, it.price('a'))).toBe('a 2');
});

it("gives each caller the run's timeout, counted as one", async () => {
  const { it, metric } = await start(Prices);
  const errors = Promise.all([1, 2].map(() => it.price('a', 5000).catch((error) => error.code)));
  expect(await outcomeAfter(1000, errors)).toEqual(['TIMEOUT', 'TIMEOUT']);
  expect([await metric('calls_total', { outcome: 'timeout' }), await metric('timeouts_total')]).toEqual([
    2, 1,
  ]);
});

it('runs a call by itself beyond maxKeys', async () => {
  const { it } = await start(Prices);
  const calls = Promise.all(['a', 'b', 'c', 'c', 'a'].map((id) => it.price(id)));
  expect(await outcomeAfter(100, calls)).toEqual(['a 1', 'b 2', 'c 3', 'c 4', 'a 1']);
});

it.each([[undefined], [{}], [null], [NaN]])('shares nothing under the key %p', async (key) => {
  const { it, logs } = await start(Prices);
  await outcomeAfter(100, Promise.all([it.price(key as any), it.price(key as any)]));
  expect(it.signals).toHaveLength(2);
  expect(logs.error).toEqual(key === undefined ? [] : [expect.stringContaining('the key function threw')]);
});

it('keeps two instances of a class apart, but not the instances of one request-scoped provider', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest extends Prices {}
  const { it, app } = await start(PerRequest, {
    providers: ['eu', 'us'].map((provide) => ({ provide, useClass: Prices })),
  });
  const all = [it, await app.resolve(PerRequest), app.get('eu'), app.get('us')];
  await outcomeAfter(100, Promise.all(all.map((each) => each.price('a'))));
  expect(all.map(({ signals }) => signals.length)).toEqual([1, 0, 1, 1]);
});

it('retries once for all, gives each its own fallback, and is not retried further out', async () => {
  @Injectable()
  class Feed {
    runs = 0;
    @Coalesce({ key: () => 'all' })
    @Retryable({ delay: 10 })
    async read() {
      this.runs++;
      await sleep(1);
      throw 'down';
    }
    @Retryable({ delay: 10 })
    async outer() {
      await this.read();
    }
    @Fallback((_error, name) => name)
    @Coalesce({ key: () => 'all' })
    async named(_name: string) {
      await sleep(1);
      throw new Error('down');
    }
  }
  const { it } = await start(Feed);
  await outcomeAfter(1000, Promise.allSettled([it.outer(), it.outer(), it.outer()]));
  expect(it.runs).toBe(3);
  expect(await outcomeAfter(1, Promise.all([it.named('a'), it.named('b')]))).toEqual(['a', 'b']);
});

it('does not make a run wait for itself', async () => {
  @Injectable()
  class Tree {
    @Coalesce({ key: () => 'same' })
    async depth(n: number): Promise<number> {
      await sleep(1);
      return n === 0 ? 0 : 1 + (await this.depth(n - 1));
    }
  }
  expect(await outcomeAfter(10, (await start(Tree)).it.depth(3))).toBe(3);
});

it.each([
  ['load', ['a', 'b']],
  ['load', ['a', 'b', 'c']],
  ['detached', ['a', 'b']],
] as const)(
  'finishes when runs of %s for %j wait for each other, and frees their keys',
  async (method, ids) => {
    @Injectable()
    class Graph {
      @Coalesce(byId)
      async load(id: string, next?: string): Promise<string> {
        await sleep(1);
        return next ? id + (await this.load(next)) : id;
      }
      @Detached()
      @Coalesce(byId)
      async detached(id: string, next?: string): Promise<string> {
        await sleep(1);
        return next ? id + (await this.detached(next)) : id;
      }
    }
    const { it, metric } = await start(Graph);
    const calls = Promise.all(ids.map((id, n) => it[method](id, ids[(n + 1) % ids.length])));
    expect(await outcomeAfter(10, calls)).toEqual(ids.map((_, n) => `${ids.slice(n).join('')}a`));
    expect([await metric('coalesce_keys'), await metric('coalesced_calls_total')]).toEqual([
      0,
      ids.length - 1,
    ]);
  },
);

it("lets a breaker's probe through the run that it calls, and nobody else", async () => {
  @Injectable()
  @CircuitBreaker({ name: 'api', window: { calls: 1 }, openFor: '1s' })
  class Api {
    async page(id: string) {
      await sleep(5);
      return this.load(id);
    }
    @Coalesce(byId)
    async load(id: string) {
      await sleep(10);
      if (id === 'bad') throw new Error('down');
      return id;
    }
  }
  const { it, timebox } = await start(Api);
  await outcomeAfter(1010, it.load('bad'));
  const probe = it.page('a');
  expect(await outcomeAfter(1, it.load('b'))).toMatchObject({ code: 'CIRCUIT_OPEN' });
  expect([await outcomeAfter(14, probe), timebox.breaker('api').state]).toEqual(['a', 'closed']);
});

@Injectable()
class Maker {
  runs = 0;

  @Coalesce({ key: () => 'same' })
  async make(result: () => unknown): Promise<any> {
    this.runs++;
    await sleep(10);
    return result();
  }
}

const startMaker = (coalesce: CoalesceOptions) =>
  start(Maker, { timebox: { overrides: { 'Maker.make': { coalesce } } } });

it.each<[string, () => unknown, (result: any) => Promise<unknown>]>([
  ['a Readable', () => Readable.from(['all']), text],
  ['a Response', () => new Response('all'), (response) => response.text()],
  ['a Readable in an object', () => ({ Body: Readable.from(['all']) }), ({ Body }) => text(Body)],
])('gives each caller %s of its own', async (_name, result, read) => {
  const { it, logs, metric } = await start(Maker);
  const results = (await outcomeAfter(20, Promise.all([1, 2, 3].map(() => it.make(result))))) as unknown[];
  expect(await Promise.all(results.map(read))).toEqual(['all', 'all', 'all']);
  expect(logs.warn).toEqual([expect.stringContaining('a stream or a Response cannot be shared')]);
  expect([it.runs, await metric('calls_total'), await metric('calls_in_flight')]).toEqual([3, 3, 0]);
});

it('gives a stream to the next caller if the first has left, and keeps the limits of those who run again', async () => {
  const { it } = await start(Maker);
  const calls = [5, 100, 15].map((limit) =>
    withTimeout(limit, () => it.make(() => Readable.from([]))).catch((error) => error),
  );
  expect(await outcomeAfter(15, Promise.all(calls))).toEqual(
    [TimeoutError, Readable, TimeoutError].map((type) => expect.any(type)),
  );
  expect(it.runs).toBe(2);
});

it.each([[true], [(result: any) => ({ list: [...result.list] })]])(
  'gives each caller a copy with copy: %p',
  async (copy) => {
    const { it } = await startMaker({ copy });
    const add = async (n: number) => {
      const { list } = await it.make(() => ({ list: [0] }));
      list.push(n);
      return list.join();
    };
    expect([await outcomeAfter(10, Promise.all([1, 2].map(add))), it.runs]).toEqual([['0,1', '0,2'], 1]);
    expect(
      await outcomeAfter(
        10,
        it.make(() => null),
      ),
    ).toBeNull();
  },
);

it.each([
  ['throws', true, 'DataCloneError'],
  ['returns a promise', () => Promise.reject(new Error('late')), 'TypeError'],
])('fails its callers, and says so, if the copy %s', async (_name, copy, name) => {
  const { it, logs, metric } = await startMaker({ copy });
  const calls = [1, 2].map(() => it.make(() => ({ method() {} })).catch((error) => error.name));
  expect(await outcomeAfter(10, Promise.all(calls))).toEqual([name, name]);
  expect(logs.error).toEqual([expect.stringContaining('Maker.make: copying its result threw')]);
  expect(await metric('calls_total', { outcome: 'error' })).toBe(2);
});

it.each([['deep'], [1], [null], [async (result: unknown) => result]])('refuses copy: %p at once', (copy) => {
  expect(() => Coalesce({ ...byId, copy: copy as any })(class Wrong {})).toThrow(
    'Wrong: @Coalesce(): copy must be true, false or a function',
  );
});

it('leaves streams and plain values alone, from a class, and a synchronous throw as it is', async () => {
  @Injectable()
  @Coalesce({ key: () => 'same' })
  class Mixed {
    stream(n: number) {
      return of(n);
    }
    maybe(how: string) {
      if (how === 'throw') throw new Error('at once');
      return how === 'later' ? sleep(1).then(() => how) : how;
    }
  }
  const { it } = await start(Mixed);
  expect(await Promise.all([1, 2].map((n) => lastValueFrom(it.stream(n))))).toEqual([1, 2]);
  expect(await outcomeAfter(1, it.maybe('later') as Promise<string>)).toBe('later');
  expect(() => it.maybe('throw')).toThrow('at once');
  expect(it.maybe('now')).toBe('now');
});

it('shares a lazy query, and runs only one of those that were built', async () => {
  let runs = 0;
  @Injectable()
  class Users {
    @Coalesce(byId)
    find(id: string): PromiseLike<string> {
      return {
        then: (yes, no) => (
          runs++,
          sleep(10)
            .then(() => id)
            .then(yes, no)
        ),
      };
    }
  }
  const { it } = await start(Users);
  expect(await outcomeAfter(10, Promise.all([it.find('a'), it.find('a')]))).toEqual(['a', 'a']);
  expect(runs).toBe(1);
});

it('is waited for by a shutdown', async () => {
  const { it, close } = await start(Prices);
  const calls = Promise.all([it.price('a'), it.price('a')]);
  const closed = close();
  expect(await outcomeAfter(100, calls)).toEqual(['a 1', 'a 1']);
  await closed;
});

it('serves run() only under a name of its own, since functions differ', async () => {
  const { timebox } = await start(Prices, {
    timebox: { policies: { api: { coalesce: { key: () => 'k' } } } },
  });
  const slowly = (value: string) => () => sleep(1).then(() => value);
  const both = (policy: any) =>
    outcomeAfter(1, Promise.all(['a', 'b'].map((it) => timebox.run(policy, slowly(it)))));
  expect(await both('api')).toEqual(['a', 'b']);
  expect(await both({ name: 'one', coalesce: { key: () => 'k' } })).toEqual(['a', 'a']);
  expect(() => timebox.run({ coalesce: { key: () => 'k' } }, slowly('a'))).toThrow(
    'name must be given with coalesce',
  );
});

it('does not serve run() from a named policy whose breaker was read first', async () => {
  const key = () => 'k';
  const api = { circuitBreaker: {}, coalesce: { key }, staleOnError: { key, maxAge: '1m' } } as const;
  const { timebox } = await start(Prices, { timebox: { policies: { api } } });
  expect(timebox.breaker('api').state).toBe('closed');
  const calls = ['Alice', 'Bob'].map((name) => timebox.run('api', async () => sleep(1).then(() => name)));
  expect(await outcomeAfter(1, Promise.all(calls))).toEqual(['Alice', 'Bob']);
  await expect(timebox.run('api', () => Promise.reject(new Error('down')))).rejects.toThrow('down');
});

it('stops the boot with no key', async () => {
  await start(Prices);
  @Injectable()
  class Keyless {
    @Coalesce({})
    async get() {}
  }
  await expect(startApp({ providers: [Keyless] })).rejects.toThrow(
    'Keyless.get: coalesce.key must be a function',
  );
});

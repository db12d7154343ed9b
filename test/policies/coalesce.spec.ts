import { expect, it } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import {
  Bulkhead,
  CancelledError,
  Coalesce,
  currentSignal,
  Fallback,
  remainingTime,
  Retryable,
  sleep,
  Timeout,
  TimeoutError,
  withTimeout,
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

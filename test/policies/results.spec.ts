import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { describe, expect, it, jest } from '@jest/globals';
import {
  CancelledError,
  currentAttempt,
  currentSignal,
  Fallback,
  RateLimit,
  RateLimitError,
  remainingTime,
  Retryable,
  sleep,
  Timeout,
  TimeoutError,
} from 'nestjs-timebox';
import {
  concat,
  firstValueFrom,
  from,
  lastValueFrom,
  NEVER,
  Observable,
  of,
  range,
  Subject,
  take,
  tap,
  throwError,
  timer,
  toArray,
} from 'rxjs';
import {
  advance,
  block,
  collect,
  decorate,
  failing,
  settle,
  useApplication,
  watch,
} from '../support/kinds.js';

const app = useApplication();

describe('a plain value', () => {
  it('is returned, thrown or replaced synchronously', () => {
    expect(decorate([Timeout(10)], () => 1)()).toBe(1);
    expect(decorate([Timeout(10)], failing())).toThrow('down');
    expect(decorate([Fallback({ value: 2 })], failing())()).toBe(2);
    expect(decorate([Timeout(10)], () => block(20))).toThrow(TimeoutError);
  });

  it('is refused, and not queued, when its turn has not come', () => {
    const call = decorate([RateLimit({ limit: 1, maxWait: '5s' })], () => 1);
    expect(call()).toBe(1);
    expect(call).toThrow(RateLimitError);
  });

  it.each([null, undefined, 'text', { then: 1 }])('may be %p', (value) => {
    expect(decorate([Timeout(10)], () => value)()).toBe(value);
  });

  it('may be a Node or web stream, which its caller gets as it is', () => {
    for (const stream of [Readable.from([]), new ReadableStream()])
      expect(decorate([Timeout(10)], () => stream)()).toBe(stream);
  });

  it('may be an object, and becomes a promise under an async fallback', async () => {
    const value = {};
    const call = decorate([Fallback(async () => 'spare')], (works) => (works ? value : failing()()));
    expect(call(true)).toBe(value);
    expect(await call(false)).toBe('spare');
  });

  it('is neither retried nor reported as given up on', () => {
    const call = decorate([Retryable()], (works) => works || failing()());
    expect(call(true)).toBe(true);
    expect(call).toThrow('down');
    expect(app.events).toEqual([]);
  });
});

describe('a thenable', () => {
  it('starts once, inside the scope', async () => {
    const then = jest.fn((resolve: (value: number) => void) => resolve(remainingTime()));
    expect(await decorate([Timeout(10)], () => ({ then }))()).toBe(10);
    expect(then).toHaveBeenCalledTimes(1);
  });
});

describe('a method of undeclared kind', () => {
  it('stays cold, and makes a call for each subscription', async () => {
    const subscribe = jest.fn();
    const call = decorate([Timeout(10)], () => of(1).pipe(tap({ subscribe })));
    const results = [call(), call()];
    await advance(100);
    expect(subscribe).not.toHaveBeenCalled();
    for (const result of [...results, ...results]) expect(await lastValueFrom(result)).toBe(1);
    expect(await app.count('calls_total')).toBe(4);
  });

  it('aborts the promise behind from(), on the first call too', async () => {
    const signals: AbortSignal[] = [];
    const call = decorate(
      [Timeout(10), Retryable({ maxAttempts: 2 })],
      () => (signals.push(currentSignal()), from(sleep(50))),
    );
    await settle(lastValueFrom(call()));
    await settle(lastValueFrom(call()));
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true, true, true]);
  });

  it.each<[string, () => unknown, (result: any) => Promise<unknown>]>([
    ['awaited', async () => 1, (result) => result],
    ['subscribed to', () => of(1), (result) => lastValueFrom(result)],
    [
      'iterated',
      async function* () {
        yield 1;
      },
      async (result) => (await collect(result))[0],
    ],
  ])('can be %s when its very first attempt throws', async (_name, make, consume) => {
    const call = decorate([Retryable()], () => (currentAttempt() === 1 ? failing()() : make()));
    expect((await settle(consume(call()))).value).toBe(1);
  });

  it.each<[string, (result: any) => Promise<unknown>]>([
    ['subscriber', (result) => lastValueFrom(result)],
    ['loop', async (result) => (await collect(result))[0]],
  ])('gives a %s the value of an async fallback that began before it', async (_name, consume) => {
    const call = decorate([Retryable({ maxAttempts: 1 }), Fallback(async () => 'spare')], failing());
    expect((await settle(consume(call()))).value).toBe('spare');
  });

  it('may return a different kind each time', async () => {
    const call = decorate([Timeout(10)], (result) => result);
    expect(call(1)).toBe(1);
    expect(await call(Promise.resolve(2))).toBe(2);
    expect(await lastValueFrom(call(of(3)))).toBe(3);
    expect(call(4)).toBe(4);
  });

  it('has catch and finally, and next and return, before it has shown its kind', async () => {
    const unshown = (make: () => unknown) =>
      decorate([Retryable()], () => (currentAttempt() === 1 ? failing()() : make()))();
    const onEnd = jest.fn();
    expect((await settle(unshown(() => Promise.reject('no')).catch(String))).value).toBe('no');
    expect((await settle(unshown(async () => 1).finally(onEnd))).value).toBe(1);
    expect(onEnd).toHaveBeenCalledTimes(1);
    const iterator = unshown(async function* () {
      yield* [1, 2];
    });
    expect((await settle(iterator.next())).value).toEqual({ done: false, value: 1 });
    expect(await iterator.return('end')).toEqual({ done: true, value: 'end' });
  });

  it('makes a new call for a second subscription to its very first result', async () => {
    let runs = 0;
    const result = decorate([Retryable()], () => (++runs === 1 ? failing()() : of(runs)))();
    expect((await settle(lastValueFrom(result))).value).toBe(2);
    expect((await settle(lastValueFrom(result))).value).toBe(3);
  });
});

describe('a method that has so far returned only Observables', () => {
  it('gives a promise as a promise', async () => {
    const call = decorate([Timeout(10)], (result) => result);
    expect(await lastValueFrom(call(of(1)))).toBe(1);
    expect(await call(Promise.resolve(2))).toBe(2);
    expect(await call(Promise.resolve(3))).toBe(3);
  });
});

describe('an Observable', () => {
  it('stops an endless synchronous source at take(1), as a success', async () => {
    expect(await lastValueFrom(decorate([Timeout(10)], () => range(0, Infinity))().pipe(take(1)))).toBe(0);
    expect(await app.count('calls_total', { outcome: 'success' })).toBe(1);
  });

  it('is not retried or replaced after its first value', async () => {
    const body = jest.fn(() =>
      concat(
        of(1),
        throwError(() => 'late'),
      ),
    );
    expect((await settle(lastValueFrom(decorate([Retryable(), Fallback({ value: 2 })], body)()))).error).toBe(
      'late',
    );
    expect(body).toHaveBeenCalledTimes(1);
  });

  it('times out on an idle gap, and unsubscribes', async () => {
    const finalize = jest.fn();
    const call = decorate([Timeout(10, { idle: 50 })], () => concat(of(1), NEVER).pipe(tap({ finalize })));
    expect(await settle(lastValueFrom(call()))).toMatchObject({ after: 50, error: { timeoutMs: 50 } });
    expect(finalize).toHaveBeenCalledTimes(1);
  });

  it('keeps one idle limit when its subscriber makes it emit', async () => {
    const source = new Subject<number>();
    const settled = watch(
      decorate([Timeout(10, { idle: 50 })], () => source)().forEach((n: number) => n === 1 && source.next(2)),
    );
    source.next(1);
    await advance(40);
    source.next(3);
    await advance(100);
    expect(settled.after).toBe(90);
  });

  it('is cancelled when its subscriber leaves before the first value', () => {
    let signal!: AbortSignal;
    decorate([Timeout(10)], () => ((signal = currentSignal()), NEVER))()
      .subscribe()
      .unsubscribe();
    expect(signal.reason).toBeInstanceOf(CancelledError);
  });

  it("emits in its source's context and its subscriber's scope, also synchronously on a retry", async () => {
    const store = new AsyncLocalStorage<string>();
    const call = decorate(
      [Timeout(10), Retryable()],
      () =>
        new Observable((subscriber) => {
          if (currentAttempt() === 1) subscriber.error(new Error());
          else store.run('method', () => subscriber.next(1));
        }),
    );
    let seen: unknown;
    await settle(
      store.run('caller', () =>
        firstValueFrom(
          call().pipe(tap(() => (seen = [store.getStore(), remainingTime(), currentAttempt()]))),
        ),
      ),
    );
    expect(seen).toEqual(['method', Infinity, 1]);
  });

  it('may complete with no value', async () => {
    expect(
      await lastValueFrom(decorate([Retryable({ retryOnResult: () => true })], () => of())().pipe(toArray())),
    ).toEqual([]);
  });

  it('drops an attempt whose first value is unwanted, and judges no later value', async () => {
    const finalize = jest.fn();
    const call = decorate(
      [Retryable({ retryOnResult: (n) => n === 1 })],
      () => concat(of(currentAttempt(), 1), NEVER).pipe(tap({ finalize })),
      Observable,
    );
    expect((await settle(lastValueFrom(call().pipe(take(2), toArray())))).value).toEqual([2, 1]);
    expect(finalize).toHaveBeenCalledTimes(2);
  });

  it('puts no idle limit on its fallback', async () => {
    const spare = () => concat(of(1), timer(100));
    const call = decorate([Timeout(10, { idle: 50 }), Fallback(spare)], () => NEVER, Observable);
    expect(await settle(lastValueFrom(call()))).toEqual({ value: 0, after: 110 });
  });
});

describe('an async iterable', () => {
  const gaps = (ended: () => void) =>
    decorate([Timeout(10, { idle: 50 })], async function* (...waits: number[]) {
      try {
        for (const wait of waits) yield await sleep(wait).then(() => wait);
      } finally {
        ended();
      }
    });

  it('times out on an idle gap, and ends its generator', async () => {
    const ended = jest.fn();
    expect(await settle(collect(gaps(ended)(5, 40, 60)))).toMatchObject({
      after: 95,
      error: { timeoutMs: 50 },
    });
    expect(ended).toHaveBeenCalledTimes(1);
  });

  it("does not count its consumer's time, and ends its generator on return()", async () => {
    const ended = jest.fn();
    const iterator = gaps(ended)(5, 6, 7);
    await settle(iterator.next());
    await advance(1000);
    expect((await settle(iterator.next())).value).toEqual({ done: false, value: 6 });
    await iterator.return();
    expect(ended).toHaveBeenCalledTimes(1);
    expect(await app.count('calls_total', { outcome: 'success' })).toBe(1);
  });

  it('is cancelled by return() in the middle of a step', async () => {
    const iterator = gaps(jest.fn())(5);
    const step = iterator.next();
    await iterator.return();
    expect((await step).done).toBe(true);
    expect(await app.count('calls_total', { outcome: 'cancelled' })).toBe(1);
  });

  it('answers steps that are asked for together in order, and stays done', async () => {
    const iterator = gaps(jest.fn())(5, 6);
    const { value } = await settle(Promise.all([1, 2, 3, 4].map(() => iterator.next())));
    expect(value).toEqual([
      { done: false, value: 5 },
      { done: false, value: 6 },
      { done: true },
      { done: true },
    ]);
    expect(await app.count('calls_total')).toBe(1);
  });

  it('passes the arguments of next() and throw() to its generator', async () => {
    const iterator = decorate([Timeout(10)], async function* (): AsyncGenerator {
      try {
        yield yield 'first';
      } catch (error) {
        yield `caught ${String(error)}`;
      }
    })();
    await iterator.next();
    expect((await iterator.next('sent')).value).toBe('sent');
    expect((await iterator.throw('this')).value).toBe('caught this');
    await iterator.return();
  });

  it('makes no call when it is ended before its first step', async () => {
    const [returned, thrown] = [gaps(jest.fn())(5), gaps(jest.fn())(5)];
    expect(await returned.return(1)).toEqual({ done: true, value: 1 });
    await expect(thrown.throw('stop')).rejects.toBe('stop');
    expect([await returned.next(), await thrown.next()]).toEqual([{ done: true }, { done: true }]);
    expect(await app.count('calls_total')).toBe(0);
  });

  it('can be ended when its source has only next()', async () => {
    const endless = { [Symbol.asyncIterator]: () => ({ next: async () => ({ done: false, value: 1 }) }) };
    const call = decorate([Timeout(10)], () => endless);
    const [returned, thrown] = [call(), call()];
    await Promise.all([returned.next(), thrown.next()]);
    expect(await returned.return(2)).toEqual({ done: true, value: 2 });
    await expect(thrown.throw('stop')).rejects.toBe('stop');
  });

  it('fails with the error of a source that cannot be opened', async () => {
    const call = decorate([Timeout(10)], () => ({ [Symbol.asyncIterator]: failing() }));
    await expect(collect(call())).rejects.toThrow('down');
  });

  it('keeps an abort that came between two steps for the next, once', async () => {
    const controller = new AbortController();
    const iterator = app.service.run({ signal: controller.signal }, async function* () {
      yield* [1, 2];
    });
    await iterator.next();
    controller.abort('stop');
    await expect(iterator.next()).rejects.toBe('stop');
    expect(await iterator.next()).toEqual({ done: true });
  });

  it.each<[string, () => unknown]>([
    ['a list', () => [1, 2]],
    ['an Observable', () => of(1, 2)],
    ['a promise of a list', async () => [1, 2]],
  ])('yields each value of a fallback that gives %s', async (_name, spare) => {
    const call = decorate([Fallback(spare)], async function* () {
      yield failing()();
    });
    expect(await collect(call())).toEqual([1, 2]);
  });
});

it('gives a real promise or iterator for the very first call of an async method that is refused', async () => {
  const policy = RateLimit({ name: 'shared', limit: 1 });
  await decorate([policy], async () => 1)();
  const promise = decorate([policy], async () => 1)();
  expect(promise).toBeInstanceOf(Promise);
  await expect(promise).rejects.toBeInstanceOf(RateLimitError);
  const iterator = decorate([policy], async function* () {
    yield 1;
  })();
  await advance(1000);
  expect(await collect(iterator)).toEqual([1]);
});

import { describe, expect, it, jest } from '@jest/globals';
import { Bulkhead, RateLimit, RateLimitError, Retryable, Timeout } from 'nestjs-timebox';
import {
  BehaviorSubject,
  forkJoin,
  lastValueFrom,
  map,
  Observable,
  of,
  ReplaySubject,
  Subject,
  throwError,
  timer,
} from 'rxjs';
import { advance, decorate, settle, useApplication, watch } from '../support/kinds.js';

useApplication();

describe.each([
  ['a declared', Observable],
  ['an undeclared', undefined],
])('a method that returns %s Observable', (_name, returnType) => {
  /** The body counts its runs, and returns what `result` makes of the count. */
  function counting(decorator: any, result: (run: number) => Observable<unknown> = of) {
    let runs = 0;
    return { call: decorate([decorator], () => result(++runs), returnType), runs: () => runs };
  }

  it('runs its body in each call, though nobody subscribes', () => {
    const { call, runs } = counting(Timeout(10));
    expect([1, 2, 3].map(() => (call(), runs()))).toEqual([1, 2, 3]);
  });

  it("gives each call's result to its first subscription", async () => {
    const { call, runs } = counting(Timeout(10));
    const [first, second, third] = [call(), call(), call()];
    const values = [await lastValueFrom(third), await lastValueFrom(first), await lastValueFrom(second)];
    expect([values, runs()]).toEqual([[3, 1, 2], 3]);
  });

  it('runs again for a later subscription', async () => {
    const { call, runs } = counting(Timeout(10));
    const result = call();
    expect(runs()).toBe(1);
    expect([await lastValueFrom(result), await lastValueFrom(result)]).toEqual([1, 2]);
  });

  it('runs again for a retry', async () => {
    const { call, runs } = counting(Retryable(), (run) =>
      run < 3 ? throwError(() => new Error('down')) : of(run),
    );
    const result = call();
    expect(runs()).toBe(1);
    expect((await settle(lastValueFrom(result))).value).toBe(3);
  });

  it('is not subscribed to before its caller subscribes', async () => {
    const subscribe = jest.fn();
    const { call } = counting(Timeout(10), () => new Observable(subscribe));
    call();
    await advance(100);
    expect(subscribe).not.toHaveBeenCalled();
  });

  it('holds no slot for a result that nobody subscribes to', async () => {
    const { call, runs } = counting(Bulkhead({ maxConcurrent: 1 }));
    call();
    call();
    await advance(1);
    expect(runs()).toBe(2);
    expect(await lastValueFrom(call())).toBe(3);
  });

  it('runs no more bodies than a bulkhead has slots when all are built before any is subscribed to', async () => {
    const { call, runs } = counting(Bulkhead({ maxConcurrent: 2, maxQueue: 5 }), (run) =>
      timer(10).pipe(map(() => run)),
    );
    const all = lastValueFrom(forkJoin([call(), call(), call(), call()]));
    await advance(5);
    expect(runs()).toBe(2);
    expect((await settle(all)).value).toEqual([1, 2, 3, 4]);
  });

  it('does not run its body when it is refused', async () => {
    const { call, runs } = counting(RateLimit({ limit: 1, per: '1m' }));
    await lastValueFrom(call());
    await expect(lastValueFrom(call())).rejects.toBeInstanceOf(RateLimitError);
    expect(runs()).toBe(1);
  });

  it('does not run its body while it is queued', async () => {
    const { call, runs } = counting(Bulkhead({ maxConcurrent: 1, maxQueue: 1 }), (run) =>
      timer(10).pipe(map(() => run)),
    );
    watch(lastValueFrom(call()));
    const queued = lastValueFrom(call());
    expect(runs()).toBe(1);
    expect(await settle(queued)).toEqual({ value: 2, after: 20 });
  });
});

describe("under a class's decorator", () => {
  it('a method sends each event, though nobody subscribes', () => {
    const sent: number[] = [];
    @Timeout(10)
    class Events {
      created(id: number) {
        sent.push(id);
        return of(id);
      }
    }
    const events = new Events();
    for (const id of [1, 2, 3]) events.created(id);
    expect(sent).toEqual([1, 2, 3]);
  });

  it.each<[string, Subject<number>]>([
    ['Subject', new Subject()],
    ['BehaviorSubject', new BehaviorSubject(0)],
    ['ReplaySubject', new ReplaySubject(1)],
  ])('a %s comes back as it is, whatever the return type says', (_name, changes) => {
    // Any decorator on a method makes the compiler record its return type.
    const Typed: MethodDecorator = () => undefined;
    @Timeout(10)
    class Store {
      untyped() {
        return changes;
      }
      @Typed asSubject(): Subject<number> {
        return changes;
      }
      @Typed asObservable(): Observable<number> {
        return changes;
      }
    }
    const store = new Store();
    for (const key of ['untyped', 'asSubject', 'asObservable'] as const) {
      expect([key, store[key]() === changes, store[key]() === changes]).toEqual([key, true, true]);
    }
  });
});

it("limits a Subject under a method's own decorator", async () => {
  const call = decorate([Timeout(10)], () => new Subject());
  expect(await settle(lastValueFrom(call()))).toMatchObject({ error: { code: 'TIMEOUT' }, after: 10 });
});

import { describe, expect, it, jest } from '@jest/globals';
import { Timeout, TimeoutError } from 'nestjs-timebox';
import { BehaviorSubject, concat, firstValueFrom, lastValueFrom, NEVER, of, tap } from 'rxjs';
import { advance, busyFor, collect, decorate, settle, useApplication } from '../support/kinds.js';

useApplication();

/** Like an SDK's stream: iterable, with members that need the object itself. It stalls on an endless gap. */
class Completion {
  readonly id = 'completion-1';
  readonly onReturn = jest.fn();
  readonly #gaps: number[];

  constructor(...gaps: number[]) {
    this.#gaps = gaps;
  }

  left() {
    return this.#gaps.length;
  }

  [Symbol.asyncIterator]() {
    let hangUp: (() => void) | undefined;
    return {
      next: async () => {
        const gap = this.#gaps.shift();
        if (gap === undefined) return { done: true as const, value: undefined };
        await (gap === Infinity ? new Promise<void>((resolve) => (hangUp = resolve)) : busyFor(gap));
        return { done: false as const, value: gap };
      },
      return: async () => {
        this.onReturn();
        hangUp?.();
        return { done: true as const, value: undefined };
      },
    };
  }
}

describe.each<[string, (stream: unknown) => unknown]>([
  ['an async method', async (stream) => stream],
  ['a method that returns a promise', (stream) => Promise.resolve(stream)],
])('with idle set on %s', (_name, method) => {
  const open = (stream: unknown) => decorate([Timeout(100, { idle: 50 })], method)(stream);

  it('an async iterable that stalls times out, and is ended', async () => {
    const completion = new Completion(5, 40, Infinity);
    const settled = await settle(collect(await open(completion)));
    expect(settled).toEqual({ error: expect.any(TimeoutError), after: 95 });
    expect(settled.error.timeoutMs).toBe(50);
    expect(completion.onReturn).toHaveBeenCalledTimes(1);
  });

  it('an Observable that stalls times out, and is unsubscribed', async () => {
    const finalize = jest.fn();
    const stream = await open(concat(of(1), NEVER).pipe(tap({ finalize })));
    expect(await settle(lastValueFrom(stream))).toEqual({ error: expect.any(TimeoutError), after: 50 });
    expect(finalize).toHaveBeenCalledTimes(1);
  });

  it("a steady stream may outlast the method's limit", async () => {
    const stream = await open(new Completion(40, 40, 40, 40));
    expect(await settle(collect(stream))).toEqual({ value: [40, 40, 40, 40], after: 160 });
  });

  it("the consumer's own time does not count", async () => {
    const iterator = (await open(new Completion(5, 6)))[Symbol.asyncIterator]();
    await advance(1000);
    await settle(iterator.next());
    await advance(1000);
    expect((await settle(iterator.next())).value).toEqual({ done: false, value: 6 });
    await iterator.return();
  });

  it('an async iterable keeps its class and its members', async () => {
    const stream = await open(new Completion(5, 6));
    expect(stream).toBeInstanceOf(Completion);
    expect([stream.id, stream.left()]).toEqual(['completion-1', 2]);
    expect((await settle(collect(stream))).value).toEqual([5, 6]);
  });

  it('an Observable keeps its class and its members', async () => {
    const source = new BehaviorSubject(1);
    const stream = await open(source);
    expect(stream).toBeInstanceOf(BehaviorSubject);
    stream.next(2);
    expect([stream.getValue(), source.getValue()]).toEqual([2, 2]);
    expect(await firstValueFrom(stream)).toBe(2);
  });
});

it('resolves to the stream itself, with no limit on it, when idle is not set', async () => {
  const completion = new Completion(5, 5000);
  const stream = await decorate([Timeout(100)], async () => completion)();
  expect(stream).toBe(completion);
  expect((await settle(collect(stream))).value).toEqual([5, 5000]);
});

import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it, jest } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import {
  CancelledError,
  currentAttempt,
  currentSignal,
  Fallback,
  HttpResponseError,
  Retryable,
  RetryOperation,
  sleep,
  Timeout,
  TimeoutError,
  type RetryOptions,
} from 'nestjs-timebox';
import {
  advance,
  block,
  busyFor,
  failing,
  KINDS,
  settle,
  subject,
  useApplication,
  watch,
} from '../support/kinds.js';

const app = useApplication();
const response = (headers: Record<string, string>) => new HttpResponseError(503, new Headers(headers));
const coded = (code: string) => new Error('failed', { cause: { code } });
const delays = () => app.events.flatMap((event) => (event.type === 'retry' ? [event.delayMs] : []));
const broken = () => {
  throw new Error('hook');
};

describe.each(KINDS)('@Retryable on a $name', (kind) => {
  it('returns the first success', async () => {
    const call = subject(kind, [Retryable({ jitter: 'none' })], () =>
      currentAttempt() < 3 ? broken() : 'ok',
    );
    expect(await settle(call())).toEqual({ value: 'ok', after: 600 });
    expect(await app.count('retries_total')).toBe(2);
  });

  it.each<[string, RetryOptions, unknown, number[], string]>([
    ['the defaults', {}, new Error(), [200, 400], 'attempts'],
    [
      'a capped backoff',
      { maxAttempts: 4, delay: 10, multiplier: 3, maxDelay: 50 },
      new Error(),
      [10, 30, 50],
      'attempts',
    ],
    ['a delay function', { delay: (n) => `${n}s`, jitter: undefined }, new Error(), [1000, 2000], 'attempts'],
    ['maxDuration', { maxDuration: 500 }, new Error(), [200], 'deadline'],
    ['a cancellation', {}, new CancelledError(), [], 'not_retryable'],
    ['ENOTFOUND', {}, coded('ENOTFOUND'), [], 'not_retryable'],
    ['a 429', {}, new HttpResponseError(429), [200, 400], 'attempts'],
    ['retryOn with a 404', { retryOn: [404] }, new NotFoundException(), [200, 400], 'attempts'],
    ['retryOn with another error', { retryOn: [404] }, new Error(), [], 'not_retryable'],
    ['abortOn over retryOn', { retryOn: ['X'], abortOn: ['X'] }, coded('X'), [], 'not_retryable'],
    ['a predicate that throws', { retryOn: broken }, new Error(), [], 'not_retryable'],
    ['a delay function that throws', { delay: broken }, new Error(), [], 'not_retryable'],
    ['an onRetry that throws', { onRetry: broken }, new Error(), [200, 400], 'attempts'],
    ['x-should-retry', {}, response({ 'x-should-retry': 'false' }), [], 'exhausted'],
    ['Retry-After 0', {}, response({ 'retry-after': '0' }), [200, 400], 'attempts'],
    ['Retry-After 2', {}, response({ 'retry-after': '2' }), [2000, 2000], 'attempts'],
    [
      'a Retry-After date',
      {},
      response({ 'retry-after': new Date(5000).toUTCString() }),
      [4000, 400],
      'attempts',
    ],
    [
      'a past Retry-After',
      {},
      response({ 'retry-after': new Date(0).toUTCString() }),
      [200, 400],
      'attempts',
    ],
    ['a junk Retry-After', {}, response({ 'retry-after': 'soon 5' }), [200, 400], 'attempts'],
    ['Retry-After above maxDelay', {}, response({ 'retry-after': '31' }), [], 'retry_after'],
  ])('waits and stops as it should with %s', async (_name, options, error, waits, reason) => {
    jest.setSystemTime(1000);
    const body = failing(error);
    const settled = await settle(subject(kind, [Retryable({ jitter: 'none', ...options })], body)());
    expect(settled.error).toBe(error);
    expect(settled.after).toBe(waits.reduce((sum, wait) => sum + wait, 0));
    expect(delays()).toEqual(waits);
    expect(body).toHaveBeenCalledTimes(waits.length + 1);
    expect(await app.count('retry_stops_total', { reason })).toBe(1);
  });

  it('cuts an attempt short at maxDuration', async () => {
    const settled = await settle(
      subject(kind, [Retryable({ maxDuration: 150, delay: 10 }), Timeout(100)], () => sleep(500))(),
    );
    expect(settled).toMatchObject({ after: 150, error: { timeoutMs: 150 } });
  });

  it('retries unwanted results, and returns the last', async () => {
    const call = subject(kind, [Retryable({ retryOnResult: () => true })], currentAttempt);
    expect((await settle(call())).value).toBe(3);
  });

  it('makes retryCount + 1 calls with a fixed wait under @RetryOperation', async () => {
    await settle(subject(kind, [RetryOperation({ retryCount: 3, waitSeconds: 40 })], failing())());
    expect(delays()).toEqual([40_000, 40_000, 40_000]);
  });

  it('rejects at once when aborted in a backoff', async () => {
    const body = failing();
    const controller = new AbortController();
    const settled = watch(
      app.service.run({ signal: controller.signal }, subject(kind, [Retryable({ jitter: 'none' })], body)),
    );
    await advance(50);
    controller.abort('stop');
    await advance(1000);
    expect(settled).toEqual({ error: 'stop', after: 50 });
    expect(body).toHaveBeenCalledTimes(1);
  });

  it('does not wait for attempts that hang', async () => {
    const call = subject(kind, [Timeout(100), RetryOperation({ retryCount: 2, waitSeconds: 0.01 })], () =>
      busyFor(9000),
    );
    expect(await settle(call())).toEqual({ error: expect.any(TimeoutError), after: 320 });
  });

  it.each([new Error('shared'), 'text', undefined])(
    'gives each call its full attempts when all throw %p',
    async (error) => {
      const body = jest.fn(() => Promise.reject(error));
      const call = subject(kind, [Retryable()], body);
      await settle(app.service.run({}, () => call().catch(call)));
      expect(body).toHaveBeenCalledTimes(6);
    },
  );

  it.each<[string, (error: unknown) => unknown, RetryOptions, number]>([
    ['the same error', (error) => error, {}, 3],
    ['an error with a cause', (cause) => new Error('wrapped', { cause }), {}, 3],
    ['retryExhausted', (error) => error, { retryExhausted: true }, 27],
  ])('bounds the calls of three layers with %s', async (_name, wrap, options, calls) => {
    const body = failing();
    const layer = (inner: () => Promise<unknown>) =>
      subject(kind, [Retryable(options)], () => inner().catch((error) => Promise.reject(wrap(error))));
    await settle(layer(layer(subject(kind, [Retryable()], body)))());
    expect(body).toHaveBeenCalledTimes(calls);
  });

  it('does not retry a mapped timeout on which an inner retry gave up', async () => {
    const body = jest.fn(() => sleep(50));
    const inner = subject(kind, [Retryable(), Timeout(10, { error: () => new Error('own') })], body);
    await settle(subject(kind, [Retryable()], inner)());
    expect(body).toHaveBeenCalledTimes(3);
  });

  it("keeps each caller's stores in attempts, hooks, listeners and the fallback", async () => {
    const store = new AsyncLocalStorage<string[]>();
    const note = (what: string) => () => void store.getStore()?.push(what);
    const call = subject(
      kind,
      [
        Fallback(note('fallback')),
        Retryable({ maxAttempts: 2, onRetry: note('retry') }),
        Timeout(10, { onTimeout: note('timeout') }),
      ],
      () => {
        note('attempt')();
        currentSignal().addEventListener('abort', note('abort'));
        return busyFor(50);
      },
    );
    const notes: string[][] = [[], []];
    await settle(Promise.all(notes.map((own) => store.run(own, call))));
    for (const own of notes)
      expect(own.join(' ')).toBe('attempt abort timeout retry attempt abort timeout fallback');
  });

  it('goes on to no other attempt when onRetry cancels the call', async () => {
    const controller = new AbortController();
    const body = failing();
    const call = subject(kind, [Retryable({ onRetry: () => controller.abort('stop') })], body);
    const settled = await settle(app.service.run({ signal: controller.signal }, async () => call()));
    expect(settled).toEqual({ error: 'stop', after: 0 });
    expect(body).toHaveBeenCalledTimes(1);
  });

  it('returns the first wanted result, and reports a stop only when there was none', async () => {
    const call = subject(
      kind,
      [Retryable({ retryOnResult: (n) => n !== 2 })],
      (step) => step * currentAttempt(),
    );
    expect([(await settle(call(1))).value, await app.count('retry_stops_total')]).toEqual([2, 0]);
    expect((await settle(call(5))).value).toBe(15);
    expect(app.events.at(-1)).toEqual({
      type: 'retry-stop',
      operation: 'Subject.call',
      attempt: 3,
      reason: 'attempts',
    });
  });

  it.each<[string, RetryOptions]>([
    ['has one attempt', { maxAttempts: 1 }],
    ['does not select it', { retryOn: [] }],
  ])('retries an error when the inner retry %s', async (_name, options) => {
    const body = failing();
    await settle(subject(kind, [Retryable()], subject(kind, [Retryable(options)], body))());
    expect(body).toHaveBeenCalledTimes(3);
  });

  it('does not multiply attempts through a layer that does not retry', async () => {
    const body = failing('text');
    const middle = subject(kind, [Timeout('1m')], subject(kind, [Retryable()], body));
    await settle(subject(kind, [Retryable()], middle)());
    expect(body).toHaveBeenCalledTimes(3);
  });

  it('starts no wait that would end at or after an enclosing deadline', async () => {
    const call = subject(kind, [Retryable({ delay: 100, jitter: 'none' })], failing());
    const settled = await settle(app.service.run({ timeout: 100 }, async () => call()));
    expect(settled).toMatchObject({ error: { message: 'down' }, after: 0 });
  });

  it('measures maxDuration from the start of each call', async () => {
    await advance(5000);
    const call = subject(kind, [Retryable({ maxDuration: 150 })], () => sleep(500));
    expect(await settle(call())).toMatchObject({ after: 150, error: { timeoutMs: 150 } });
  });

  it('waits for a Retry-After of exactly maxDelay', async () => {
    const call = subject(kind, [Retryable({ maxAttempts: 2 })], failing(response({ 'retry-after': '30' })));
    expect((await settle(call())).after).toBe(30_000);
  });

  it('gives the last error when a late timer has used up maxDuration', async () => {
    const call = subject(kind, [Retryable({ delay: 10, jitter: 'none', maxDuration: 100 })], failing());
    const settled = watch(call());
    await advance(5);
    block(200);
    await advance(5);
    expect(settled.error.message).toBe('down');
    expect(await app.count('retry_stops_total', { reason: 'deadline' })).toBe(1);
  });
});

describe.each(KINDS)('@Fallback on a $name', (kind) => {
  it.each(['above', 'below'])('runs once, after all attempts, when %s the retry', async (order) => {
    const error = new Error();
    const body = failing(error);
    const handler = jest.fn((..._args: unknown[]) => 'spare');
    const decorators = [Fallback(handler), Retryable()];
    expect(
      (await settle(subject(kind, order === 'above' ? decorators : decorators.reverse(), body)('a'))).value,
    ).toBe('spare');
    expect(body).toHaveBeenCalledTimes(3);
    expect(handler.mock.calls).toEqual([[error, 'a']]);
    expect(await app.count('calls_total', { outcome: 'fallback' })).toBe(1);
  });

  it('lets a 404 through after one call', async () => {
    const error = new NotFoundException();
    const body = failing(error);
    await expect(subject(kind, [Fallback({ value: 1 }), Retryable()], body)()).rejects.toBe(error);
    expect(body).toHaveBeenCalledTimes(1);
  });

  it('follows on and skipOn', async () => {
    const call = subject(kind, [Fallback({ value: 1 }, { on: [404, 'A', 'B'], skipOn: ['B'] })], (error) =>
      Promise.reject(error),
    );
    const results = await Promise.allSettled(
      [new NotFoundException(), coded('A'), coded('B'), coded('C')].map((error) => call(error)),
    );
    expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'fulfilled', 'rejected', 'rejected']);
  });

  it('runs outside the expired scope', async () => {
    const call = subject(
      kind,
      [Timeout(10), Fallback(() => sleep(100).then(() => currentSignal().aborted))],
      () => sleep(50),
    );
    expect(await settle(call())).toEqual({ value: false, after: 110 });
  });

  it('fails with its own error, but not with that of a filter', async () => {
    await expect(subject(kind, [Fallback(broken)], failing())()).rejects.toThrow('hook');
    await expect(subject(kind, [Fallback({ value: 1 }, { on: broken })], failing())()).rejects.toThrow(
      'down',
    );
  });

  it('may be a bare function among options, and is announced with its error', async () => {
    const error = new Error();
    const result = app.service.run({ name: 'load', fallback: () => 'spare' }, kind.method(failing(error)));
    expect(await kind.consume(result)).toBe('spare');
    expect(app.events).toEqual([{ type: 'fallback', operation: 'Timebox.load', error }]);
  });

  it('does not run when a listener of its event cancels the call', async () => {
    const controller = new AbortController();
    const fallback = jest.fn();
    app.service.events$.subscribe(() => controller.abort('stop'));
    const result = app.service.run({ signal: controller.signal, fallback }, kind.method(failing()));
    await expect(kind.consume(result)).rejects.toBe('stop');
    expect(fallback).not.toHaveBeenCalled();
  });
});

it("calls a subclass's fallback method, on the same instance", async () => {
  class Base {
    @Fallback('spare')
    async load(): Promise<unknown> {
      throw new Error();
    }
    spare(): unknown {
      return 'base';
    }
  }
  class Heir extends Base {
    override spare() {
      return this;
    }
  }
  const heir = new Heir();
  expect(await heir.load()).toBe(heir);
});

it('retries its own error after an inner retry gave up on another', async () => {
  const inner = subject(KINDS[0], [Retryable()], failing());
  const body = jest.fn(() => inner().catch(() => Promise.reject(new Error('unrelated'))));
  await settle(subject(KINDS[0], [Retryable()], body)());
  expect(body).toHaveBeenCalledTimes(3);
});

it('remembers an error on which an inner retry gave up, however many follow it', async () => {
  const inner = subject(KINDS[0], [Retryable()], () => Promise.reject(new Error()));
  const body = jest.fn(async () => {
    const first = await inner().catch((error) => error);
    await Promise.allSettled(Array.from({ length: 40 }, () => inner()));
    throw first;
  });
  await settle(subject(KINDS[0], [Retryable()], body)());
  expect(body).toHaveBeenCalledTimes(1);
});

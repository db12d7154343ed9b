import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it, jest } from '@jest/globals';
import {
  Bulkhead,
  BulkheadFullError,
  RateLimit,
  RateLimitError,
  Retryable,
  sleep,
  TimeboxError,
  Timeout,
  TimeoutError,
  withTimeout,
  type RateLimitOptions,
} from 'nestjs-timebox';
import { lastValueFrom, Observable, of } from 'rxjs';
import {
  advance,
  block,
  busyFor,
  decorate,
  failing,
  KINDS,
  settle,
  subject,
  useApplication,
  watch,
} from '../support/kinds.js';

const app = useApplication();
const times = (count: number, call: (index: number) => Promise<unknown>) =>
  Array.from({ length: count }, (_, index) => watch(call(index)));
const queueing = [
  ['bulkhead', Bulkhead({ maxConcurrent: 1, maxQueue: 5 })],
  ['rate limit', RateLimit({ limit: 1, per: 100, maxWait: 500 })],
] as const;

describe.each(KINDS)('$name', (kind) => {
  it('queues in order behind a bulkhead, and refuses the rest', async () => {
    const calls = times(
      5,
      subject(kind, [Bulkhead({ maxConcurrent: 2, maxQueue: 2 })], (index) => busyFor(100 + index)),
    );
    await advance(1);
    const names = ['running', 'queued', 'capacity', 'rejections_total'];
    expect(await Promise.all(names.map((name) => app.count(`bulkhead_${name}`)))).toEqual([2, 2, 2, 1]);
    await advance(300);
    expect(calls.map(({ after }) => after)).toEqual([100, 101, 202, 204, 0]);
    expect(calls[4].error).toBeInstanceOf(BulkheadFullError);
  });

  it('refuses a waiter after maxWait, and keeps keys apart', async () => {
    const call = subject(
      kind,
      [Bulkhead({ maxConcurrent: 1, maxQueue: 1, maxWait: 30, key: String, maxKeys: 2 })],
      () => busyFor(100),
    );
    const calls = ['a', 'a', 'b', 'c'].map((key) => watch(call(key)));
    await advance(100);
    expect(calls.map(({ after, error }) => [after, error?.code])).toEqual([
      [100, undefined],
      [30, 'BULKHEAD_FULL'],
      [100, undefined],
      [0, 'BULKHEAD_FULL'],
    ]);
  });

  it('frees the slot during a backoff, and retries from the back of the queue', async () => {
    const order: number[] = [];
    const call = subject(
      kind,
      [Retryable({ delay: 10, jitter: 'none' }), Bulkhead({ maxConcurrent: 1, maxQueue: 5 })],
      async (index) => {
        const first = order.push(index) === 1;
        await busyFor(50);
        if (first) throw new Error('down');
      },
    );
    times(3, call);
    await advance(500);
    expect(order).toEqual([0, 1, 2, 0]);
  });

  it('never runs waiters that time out, and gets all capacity back', async () => {
    const body = jest.fn(() => sleep(200));
    const calls = times(4, subject(kind, [Timeout(50), Bulkhead({ maxConcurrent: 1, maxQueue: 5 })], body));
    await advance(300);
    for (const { error } of calls) expect(error).toBeInstanceOf(TimeoutError);
    expect(body).toHaveBeenCalledTimes(1);
    expect([await app.count('bulkhead_running'), await app.count('bulkhead_queued')]).toEqual([0, 0]);
  });

  it('runs two of ten at a rate limit of two', async () => {
    const calls = times(
      10,
      subject(kind, [RateLimit({ limit: 2 })], () => 'ok'),
    );
    await advance(0);
    expect(calls.filter(({ value }) => value)).toHaveLength(2);
    expect(calls[9].error).toBeInstanceOf(RateLimitError);
    expect(calls[9].error.retryAfterMs).toBe(500);
    expect(await app.count('rate_limit_rejections_total')).toBe(8);
  });

  it('paces waiters up to maxWait, outside their own timeout', async () => {
    const calls = times(
      4,
      subject(kind, [Timeout(10), RateLimit({ limit: 1, per: 100, maxWait: 200 })], () => 'ok'),
    );
    await advance(1);
    expect(await app.count('rate_limit_waiting')).toBe(2);
    await advance(300);
    expect(calls.map(({ value, after }) => [value, after])).toEqual([
      ['ok', 0],
      ['ok', 100],
      ['ok', 200],
      [undefined, 0],
    ]);
  });

  it('refuses at once a turn after the enclosing deadline, for that key only', async () => {
    const call = subject(kind, [RateLimit({ limit: 1, maxWait: '5s', key: String })], () => 'ok');
    await call('a');
    expect(await settle(withTimeout(500, () => call('a')))).toMatchObject({
      error: { code: 'RATE_LIMITED' },
      after: 0,
    });
    expect(await settle(call('b'))).toEqual({ value: 'ok', after: 0 });
  });

  it('retries a RateLimitError when its turn has come', async () => {
    const call = subject(
      kind,
      [Retryable({ delay: 1, jitter: 'none' }), RateLimit({ limit: 1 })],
      () => 'ok',
    );
    await call();
    expect(await settle(call())).toEqual({ value: 'ok', after: 1000 });
  });

  it.each([
    [{ ratio: 0.5, minPerSecond: 0 }, 5],
    [{ ratio: 0, minPerSecond: 0.3 }, 3],
    [false, 10],
  ])('with the budget %j retries %i of ten calls', async (budget, retries) => {
    const call = subject(kind, [Retryable({ maxAttempts: 2, delay: 1, budget })], failing());
    for (let i = 0; i < 10; i++) await settle(call());
    expect(await app.count('retries_total')).toBe(retries);
    expect(await app.count('retry_stops_total', { reason: 'budget' })).toBe(10 - retries);
  });

  it.each(queueing)("gives a call that a %s queued its caller's stores", async (_name, policy) => {
    const store = new AsyncLocalStorage<number>();
    const call = subject(kind, [policy], () => busyFor(10).then(() => store.getStore()));
    const calls = times(3, (index) => store.run(index, call));
    await advance(500);
    expect(calls.map(({ value }) => value)).toEqual([0, 1, 2]);
  });

  describe('of undeclared kind, at its very first call', () => {
    const behind = (maxQueue: number) => {
      const policy = Bulkhead({ name: 'shared', maxConcurrent: 1, maxQueue });
      watch(subject(KINDS[0], [policy], () => busyFor(100))());
      const body = jest.fn(() => 'ok');
      const method = kind.method(body);
      return { body, result: decorate([policy], () => method())() };
    };

    it('is refused in its own kind', async () => {
      const { body, result } = behind(0);
      expect((await settle(kind.consume(result))).error).toBeInstanceOf(BulkheadFullError);
      expect(body).not.toHaveBeenCalled();
    });

    it('is queued, and runs once', async () => {
      const { body, result } = behind(1);
      expect(await settle(kind.consume(result))).toEqual({ value: 'ok', after: 100 });
      expect(body).toHaveBeenCalledTimes(1);
      expect(await app.count('bulkhead_running')).toBe(0);
    });

    it('keeps its result for a consumer that comes late', async () => {
      const { result } = behind(1);
      await advance(200);
      expect((await settle(kind.consume(result))).value).toBe('ok');
    });
  });
});

describe('a rate limit', () => {
  const paced = (options: RateLimitOptions) => subject(KINDS[0], [RateLimit(options)], () => 'ok');

  it('saves up no more than one burst', async () => {
    const call = paced({ limit: 2 });
    await call();
    await advance(60_000);
    const calls = times(4, call);
    await advance(0);
    expect(calls.filter(({ value }) => value)).toHaveLength(2);
  });

  it("gives a cancelled waiter's turn to the next", async () => {
    const call = paced({ limit: 1, per: 100, maxWait: 500 });
    const controller = new AbortController();
    const calls = [call(), app.service.run({ signal: controller.signal }, async () => call()), call()].map(
      watch,
    );
    await advance(10);
    controller.abort();
    await advance(300);
    expect(calls.map(({ after }) => after)).toEqual([0, 10, 100]);
  });

  it.each([{ limit: 10 }, { per: 100 }])(
    'earns at the old rate until configure sets %j, and then at the new',
    async (rateLimit) => {
      const calls = times(2, paced({ limit: 1, maxWait: '5s' }));
      await advance(500);
      app.service.configure({ 'Subject.call': { rateLimit } });
      await advance(1000);
      expect(calls[1]).toEqual({ value: 'ok', after: 550 });
    },
  );

  it('forgets a key whose bucket is full before one that has used its turns', async () => {
    const call = paced({ limit: 2, key: String, maxKeys: 2 });
    await Promise.all([call('spent'), call('spent'), call('rested')]);
    await advance(500);
    await Promise.all([call('new'), call('spent')]);
    await expect(call('spent')).rejects.toBeInstanceOf(RateLimitError);
  });

  it('refuses a new key while all the others have waiters', async () => {
    const call = paced({ limit: 1, maxWait: '5s', key: String, maxKeys: 1 });
    times(2, () => call('a'));
    await expect(call('b')).rejects.toMatchObject({ code: 'RATE_LIMITED', retryAfterMs: 1000 });
  });
});

describe('a bulkhead', () => {
  it('refuses at once with a maxWait of zero, whatever its queue', async () => {
    const calls = times(
      2,
      subject(KINDS[0], [Bulkhead({ maxConcurrent: 1, maxQueue: 5, maxWait: 0 })], () => busyFor(10)),
    );
    expect(await app.count('bulkhead_queued')).toBe(0);
    await advance(10);
    expect(calls[1].error).toBeInstanceOf(BulkheadFullError);
  });

  it('has capacity for each key in use, and forgets a key that has fallen idle', async () => {
    const call = subject(KINDS[0], [Bulkhead({ maxConcurrent: 2, key: String })], busyFor);
    for (const ms of [10, 20, 30]) watch(call(ms));
    expect(await app.count('bulkhead_capacity')).toBe(6);
    await advance(10);
    expect(await app.count('bulkhead_capacity')).toBe(4);
  });
});

it.each([
  ['bulkhead', { bulkhead: { maxConcurrent: 1 } }],
  ['rate limit', { rateLimit: { limit: 1 } }],
  ['breaker', { circuitBreaker: { window: { calls: 1 } } }],
])('lets a plain method of a wrapped object past a %s that refuses the others', async (_name, policy) => {
  const load = async (ms: number) => busyFor(ms).then(failing());
  const client = app.service.wrap({ load, name: () => 'client' }, { name: 'api', ...policy });
  await settle(client.load(0));
  watch(client.load(100));
  await expect(client.load(0)).rejects.toBeInstanceOf(TimeboxError);
  expect(client.name()).toBe('client');
});

it.each([...queueing, ['retry', Retryable({ delay: 100, jitter: 'none' })] as const])(
  'starts no attempt after a %s has waited, if a blocked event loop has let the deadline pass',
  async (_name, policy) => {
    const body = jest.fn(() => busyFor(90).then(failing()));
    const call = subject(KINDS[0], [policy], body);
    const calls = times(2, () => withTimeout(300, call));
    await advance(89);
    const started = body.mock.calls.length;
    block(400);
    await advance(500);
    expect(body).toHaveBeenCalledTimes(started);
    expect(calls[1].error).toBeInstanceOf(TimeoutError);
  },
);

it('drains a long queue of calls that end at once', async () => {
  const policy = Bulkhead({ name: 'db', maxConcurrent: 1, maxQueue: 5000 });
  watch(subject(KINDS[0], [policy], () => busyFor(10))());
  const call = decorate([policy], () => of('ok'), Observable);
  const calls = times(5000, () => lastValueFrom(call()));
  await advance(10);
  expect(calls.filter(({ value }) => value === 'ok')).toHaveLength(5000);
});

import { describe, expect, it, jest } from '@jest/globals';
import {
  Bulkhead,
  CancelledError,
  CircuitBreaker,
  RateLimitError,
  sleep,
  Timeout,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import {
  advance,
  busyFor,
  failing,
  KINDS,
  settle,
  subject,
  useApplication,
  watch,
} from '../support/kinds.js';

const app = useApplication({ policies: { status: { bulkhead: { maxConcurrent: 2, maxQueue: 1 } } } });
const reported = () => new Promise((resolve) => process.nextTick(resolve));

describe('an executor', () => {
  it('tells the state of each task, and reports each failure but a cancel', async () => {
    const onError = jest.fn();
    const executor = app.service.executor({
      name: 'mail',
      maxConcurrent: 1,
      maxQueue: 3,
      timeout: 100,
      onError,
    });
    const never = jest.fn();
    const tasks = [() => sleep(10), failing(), never, () => sleep(500), never].map((fn) =>
      executor.submit(fn),
    );
    tasks[2].cancel();
    expect(tasks.map(({ state }) => state)).toEqual(['running', 'queued', 'cancelled', 'queued', 'rejected']);
    await advance(100);
    await reported();
    expect(tasks.map(({ state }) => state)).toEqual([
      'succeeded',
      'failed',
      'cancelled',
      'timed-out',
      'rejected',
    ]);
    expect(onError.mock.calls.map(([error]: any[]) => error.code ?? error.message).sort()).toEqual([
      'BULKHEAD_FULL',
      'TIMEOUT',
      'down',
    ]);
    expect(never).not.toHaveBeenCalled();
    await expect(tasks[2].result).rejects.toBeInstanceOf(CancelledError);
  });

  it('logs a failure only if nobody awaits it', async () => {
    const executor = app.service.executor({ name: 'mail', maxConcurrent: 1 });
    await expect(executor.submit(failing()).result).rejects.toThrow('down');
    await advance(1);
    expect(app.errors).toEqual([]);
    executor.submit(failing());
    await advance(1);
    await reported();
    expect(app.errors).toEqual([expect.stringContaining('nobody awaited')]);
  });

  it('logs an onError that rejects', async () => {
    app.service
      .executor({ name: 'mail', maxConcurrent: 1, onError: () => Promise.reject(new Error('worse')) })
      .submit(failing());
    await advance(1);
    await reported();
    await advance(1);
    expect(app.errors).toEqual([expect.stringContaining('onError')]);
  });

  it("runs outside the submitter's scope, for 30 s at most", async () => {
    const executor = app.service.executor({ name: 'mail', maxConcurrent: 1 });
    let result!: Promise<void>;
    watch(withTimeout(10, () => (result = executor.submit(() => sleep(60_000)).result)));
    expect(await settle(result)).toMatchObject({ error: { code: 'TIMEOUT' }, after: 30_000 });
  });

  it('aborts a running task on cancel, and starts the next', async () => {
    const executor = app.service.executor({ name: 'mail', maxConcurrent: 1 });
    const [first, second] = [executor.submit(() => sleep(1000)), executor.submit(() => 'ok')];
    first.cancel();
    expect(await settle(second.result)).toEqual({ value: 'ok', after: 0 });
    second.cancel();
    expect([first.state, second.state]).toEqual(['cancelled', 'succeeded']);
  });

  it('names a missing option', () => {
    expect(() => app.service.executor({ name: 'mail' } as never)).toThrow('maxConcurrent');
  });

  it('reports no task that was cancelled, but does one that had failed before its cancel', async () => {
    const onError = jest.fn();
    const executor = app.service.executor({ name: 'mail', maxConcurrent: 2, onError });
    executor.submit(() => sleep(100)).cancel();
    const small = app.service.executor({ name: 'small', maxConcurrent: 1, maxQueue: 0, onError });
    small.submit(() => sleep(10));
    small.submit(() => 1).cancel();
    await advance(10);
    await reported();
    expect(onError.mock.calls).toMatchObject([[{ code: 'BULKHEAD_FULL' }]]);
  });

  it('needs a name', () => {
    expect(() => app.service.executor({ maxConcurrent: 1 } as never)).toThrow('executor(): name');
  });
});

describe('poll', () => {
  it('runs several under one limit and one bulkhead until all succeed', async () => {
    let running = 0;
    let most = 0;
    const one = (id: number) => {
      let checks = 0;
      const check = async () => {
        most = Math.max(most, ++running);
        await sleep(10);
        running--;
        return { id, done: ++checks === 3 };
      };
      return app.service.poll(check, { until: ({ done }) => done, every: 50, policy: 'status' });
    };
    const ids = [0, 1, 2, 3, 4, 5, 6];
    const { value } = await settle(withTimeout('1m', () => Promise.all(ids.map(one))));
    expect(value).toEqual(ids.map((id) => ({ id, done: true })));
    expect(most).toBe(2);
  });

  it.each([
    ['its own', (check: () => boolean) => app.service.poll(check, { timeout: 2500 })],
    ['an enclosing', (check: () => boolean) => withTimeout(2500, () => app.service.poll(check))],
  ])('stops checking at %s limit', async (_name, start) => {
    const check = jest.fn(() => false);
    expect(await settle(start(check))).toEqual({ error: expect.any(TimeoutError), after: 2500 });
    expect(check).toHaveBeenCalledTimes(3);
  });

  it('ends on an error of the check', async () => {
    expect(await settle(app.service.poll(failing()))).toMatchObject({ error: { message: 'down' }, after: 0 });
  });

  it('ends on any error of until, a refusal too', async () => {
    const refused = subject(KINDS[0], [CircuitBreaker()], () => true);
    await refused();
    app.service.breaker('Subject.call').open();
    const polled = app.service.poll(() => 1, { until: () => refused() as Promise<boolean>, timeout: '1m' });
    expect(await settle(polled)).toMatchObject({ error: { code: 'CIRCUIT_OPEN' }, after: 0 });
  });

  it.each([
    [300, 300],
    [10, 100],
  ])('after a refusal that asks for %i ms, pauses %i ms', async (asked, pause) => {
    const check = jest
      .fn(() => 'done')
      .mockImplementationOnce(() => failing(new RateLimitError('api', asked))() as never);
    expect(await settle(app.service.poll(check, { every: 100 }))).toEqual({ value: 'done', after: pause });
  });
});

describe.each(KINDS)('configure, with a $name', (kind) => {
  it('leaves running calls their settings, turns off with false and forgets with null', async () => {
    const call = subject(kind, [Timeout(100)], () => sleep(500));
    const running = watch(call());
    app.service.configure({ 'Subject.call': { timeout: 20 } });
    expect([(await settle(call())).after, running.after]).toEqual([20, 100]);
    app.service.configure({ 'Subject.call': { timeout: false } });
    expect((await settle(call())).after).toBe(500);
    app.service.configure({ 'Subject.call': null });
    expect((await settle(call())).after).toBe(100);
  });

  it.each([{ nobody: {} }, { status: { bulkhead: { maxConcurrent: 0 } } }, { status: { rateLimit: {} } }])(
    'applies nothing beside %j',
    async (wrong) => {
      const call = subject(kind, [Timeout(100)], () => sleep(500));
      await settle(call());
      expect(() => app.service.configure({ 'Subject.call': { timeout: 20 }, ...(wrong as object) })).toThrow(
        Object.keys(wrong)[0],
      );
      expect((await settle(call())).after).toBe(100);
    },
  );

  it('keeps slots and an open circuit, and gives new slots to waiters', async () => {
    const call = subject(
      kind,
      [CircuitBreaker({ window: { calls: 1 } }), Bulkhead({ maxConcurrent: 1, maxQueue: 5 })],
      () => busyFor(100).then(failing()),
    );
    const calls = [call(), call(), call()].map(watch);
    await advance(10);
    app.service.configure({ 'Subject.call': { bulkhead: { maxConcurrent: 2 } } });
    await advance(300);
    expect(calls.map(({ after }) => after)).toEqual([100, 110, 200]);
    app.service.configure({ 'Subject.call': { circuitBreaker: { probes: 2 } } });
    expect((await settle(call())).error.code).toBe('CIRCUIT_OPEN');
  });

  it('adds a change to the earlier ones, and describes the result without its functions', async () => {
    await subject(kind, [Timeout(100, { onTimeout() {} })], () => 1)();
    app.service.configure({ 'Subject.call': { timeout: 20 } });
    app.service.configure({ 'Subject.call': { timeout: { idle: '1s' } } });
    expect(app.service.describe()).toEqual([
      { operation: 'Subject.call', policies: { timeout: { duration: 20, idle: 1000 } } },
    ]);
  });
});

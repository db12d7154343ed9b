import { describe, expect, it, jest } from '@jest/globals';
import {
  checkTimeout,
  currentAttempt,
  currentSignal,
  detach,
  Fallback,
  onScopeEnd,
  remainingTime,
  Retryable,
  sleep,
  Timeout,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import {
  advance,
  block,
  busyFor,
  KINDS,
  settle,
  subject,
  useApplication,
  watch,
  type Settled,
} from '../support/kinds.js';

const app = useApplication();

describe.each(KINDS)('@Timeout on a $name', (kind) => {
  it('passes a result in time, aborts nothing and leaves no timer', async () => {
    let signal!: AbortSignal;
    const call = subject(kind, [Timeout(100)], (n) => ((signal = currentSignal()), n * 2));
    expect(await call(21)).toBe(42);
    expect([signal.aborted, jest.getTimerCount()]).toEqual([false, 0]);
    expect(await app.count('calls_total', { outcome: 'success' })).toBe(1);
  });

  it('fails at the limit, with the error that is the reason of the signal', async () => {
    let signal!: AbortSignal;
    const { error, after } = await settle(
      subject(kind, [Timeout('0.1s')], () => ((signal = currentSignal()), busyFor(500)))(),
    );
    expect(error).toBeInstanceOf(TimeoutError);
    expect(error).toMatchObject({ code: 'TIMEOUT', operation: 'Subject.call', timeoutMs: 100 });
    expect(signal.reason).toBe(error);
    expect(after).toBe(100);
    expect(await app.count('calls_total', { outcome: 'timeout' })).toBe(1);
  });

  it('takes 30 s when bare, and has no limit at Infinity', async () => {
    expect((await settle(subject(kind, [Timeout()], () => busyFor(60_000))())).after).toBe(30_000);
    expect(await settle(subject(kind, [Timeout(Infinity)], () => busyFor(60_000))())).toEqual({
      after: 60_000,
    });
  });

  it('refuses a result that comes late from a blocked event loop', async () => {
    await expect(subject(kind, [Timeout(20)], () => block(60))()).rejects.toBeInstanceOf(TimeoutError);
  });

  it('aborts neither a concurrent call nor the next attempt', async () => {
    const signals: AbortSignal[] = [];
    const call = subject(kind, [Timeout(100), Retryable({ delay: 0 })], (ms) => {
      signals.push(currentSignal());
      return busyFor(currentAttempt() === 1 ? ms : 1);
    });
    await settle(Promise.all([call(500), call(50)]));
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false, false]);
  });

  it('maps the error only as it leaves, and reports each attempt to onTimeout', async () => {
    const onTimeout = jest.fn();
    const error = (cause: TimeoutError) => new RangeError('slow', { cause });
    const call = subject(
      kind,
      [Timeout(10, { error, onTimeout }), Retryable({ retryOn: [TimeoutError] })],
      () => sleep(50),
    );
    expect((await settle(call('a'))).error).toBeInstanceOf(RangeError);
    expect(onTimeout.mock.calls).toEqual(
      [1, 2, 3].map((attempt) => [
        { type: 'timeout', operation: 'Subject.call', timeoutMs: 10, attempt, args: ['a'] },
      ]),
    );
  });

  it('logs hooks that throw, and keeps the timeout', async () => {
    const broken = () => {
      throw new Error('hook');
    };
    const call = subject(
      kind,
      [Timeout(10, { error: broken, onTimeout: async () => broken() })],
      () => (onScopeEnd(broken), sleep(50)),
    );
    expect((await settle(call())).error).toBeInstanceOf(TimeoutError);
    expect(app.errors).toHaveLength(3);
  });

  it('cancels an inner call, which neither retries nor falls back', async () => {
    let signal!: AbortSignal;
    const inner = subject(
      kind,
      [Timeout(500), Retryable(), Fallback({ value: 1 })],
      () => ((signal = currentSignal()), sleep(400)),
    );
    const { error } = await settle(subject(kind, [Timeout(100)], inner)());
    expect(signal.reason).toBe(error);
    expect(app.events.map(({ type }) => type)).toEqual(['timeout']);
    expect(await app.count('calls_total', { outcome: 'cancelled' })).toBe(1);
  });

  it('counts an inner timeout as an error of the outer call', async () => {
    await settle(
      subject(
        kind,
        [Timeout(100)],
        subject(kind, [Timeout(10)], () => sleep(50)),
      )(),
    );
    expect(await app.count('calls_total', { outcome: 'timeout' })).toBe(1);
    expect(await app.count('calls_total', { outcome: 'error' })).toBe(1);
  });

  it('is refused inside an aborted scope', async () => {
    const body = jest.fn();
    const inner = subject(kind, [Timeout(100)], body);
    let refusal: unknown;
    const { error } = await settle(
      withTimeout(10, async () => {
        await busyFor(20);
        refusal = await inner().catch((reason) => reason);
      }),
    );
    expect(refusal).toBe(error);
    expect(body).not.toHaveBeenCalled();
  });

  it('lets an interval from a call that timed out and ended make later calls', async () => {
    const body = jest.fn();
    const tick = subject(kind, [Timeout(100)], body);
    let interval!: NodeJS.Timeout;
    watch(subject(kind, [Timeout(10)], () => ((interval = setInterval(() => void tick(), 50)), sleep(20)))());
    await advance(160);
    clearInterval(interval);
    expect(body).toHaveBeenCalledTimes(3);
  });

  it('tells the nearest deadline, and none once detached', async () => {
    const inner = subject(kind, [Timeout(500)], async () => {
      await sleep(30);
      return [remainingTime(), detach(remainingTime)];
    });
    expect((await settle(withTimeout(100, inner))).value).toEqual([70, Infinity]);
  });

  it('stops a busy loop at checkTimeout()', async () => {
    let rounds = 0;
    const call = subject(kind, [Timeout(25)], () => {
      for (; rounds < 100; rounds++) {
        block(10);
        checkTimeout();
      }
    });
    await expect(call()).rejects.toBeInstanceOf(TimeoutError);
    expect(rounds).toBe(2);
  });

  it('runs clean-ups once, last first', async () => {
    const order: number[] = [];
    await subject(kind, [Timeout(100)], () => [1, 2].forEach((n) => onScopeEnd(() => order.push(n))))();
    expect(order).toEqual([2, 1]);
  });

  it('counts each attempt that timed out, and logs no error for it', async () => {
    await settle(subject(kind, [Timeout(10), Retryable()], () => sleep(50))());
    expect([await app.count('timeouts_total'), app.errors]).toEqual([3, []]);
  });

  it('maps no error but its own timeout', async () => {
    const error = new TimeoutError('Other.call', 1);
    const call = subject(kind, [Timeout(10, { error: () => 'mapped' })], () => Promise.reject(error));
    await expect(call()).rejects.toBe(error);
  });

  it('names its own limit while maxDuration is further off', async () => {
    await advance(5000);
    const call = subject(kind, [Timeout(10), Retryable({ maxAttempts: 1, maxDuration: 100 })], () =>
      sleep(50),
    );
    expect((await settle(call())).error.timeoutMs).toBe(10);
  });

  it('fails at once when the method passes the limit before its first await', async () => {
    const call = subject(kind, [Timeout(10)], () => {
      block(20);
      try {
        checkTimeout();
      } catch {
        // It goes on regardless.
      }
      return busyFor(500);
    });
    expect(await settle(call())).toEqual({ error: expect.any(TimeoutError), after: 0 });
  });
});

describe('a scope', () => {
  it('stays open, and counts as abandoned, until its method has really ended', async () => {
    const cleanUp = jest.fn();
    watch(withTimeout(10, async () => (onScopeEnd(cleanUp), busyFor(50))));
    await advance(49);
    expect([await app.count('abandoned_calls'), cleanUp.mock.calls.length]).toEqual([1, 0]);
    await advance(1);
    expect([await app.count('abandoned_calls'), cleanUp.mock.calls.length]).toEqual([0, 1]);
  });

  it('does not bind detached work', async () => {
    let background!: Promise<void>;
    watch(withTimeout(10, () => ((background = detach(() => sleep(50))), sleep(20))));
    expect(await settle(background)).toEqual({ after: 50 });
  });

  it('has harmless stand-ins outside', async () => {
    expect([currentSignal().aborted, remainingTime(), currentAttempt(), checkTimeout()]).toEqual([
      false,
      Infinity,
      1,
      undefined,
    ]);
    expect(() => onScopeEnd(() => 1)).toThrow('outside a scope');
    expect(await settle(sleep('1s'))).toEqual({ after: 1000 });
    await expect(sleep(-1)).rejects.toThrow('sleep(): duration');
  });

  it('has one signal, which is aborted even if it is first asked for late', async () => {
    let signals: AbortSignal[] = [];
    const { error } = await settle(
      withTimeout(10, async () => {
        await busyFor(20);
        signals = [currentSignal(), currentSignal()];
      }),
    );
    expect(signals[0].reason).toBe(error);
    expect(signals[1]).toBe(signals[0]);
  });

  it('has no time left and refuses to sleep once it has aborted', async () => {
    let late: unknown;
    const { error } = await settle(
      withTimeout(10, async () => {
        await busyFor(20);
        late = [remainingTime(), watch(sleep(100))];
      }),
    );
    expect(late).toEqual([0, { error, after: 0 }]);
  });

  it.each([
    [5, 50, 50],
    [50, 5, 50],
    [50, 50, 5],
    [6, 5, 50],
    [50, 5, 6],
    [50, 6, 5],
  ])('aborts what is left of waits of %i, %i and %i ms', async (...waits) => {
    let settled: Settled[] = [];
    await settle(
      withTimeout(10, async () => ((settled = waits.map((ms) => watch(sleep(ms)))), busyFor(100))),
    );
    expect(settled.map(({ after }) => after)).toEqual(waits.map((ms) => Math.min(ms, 10)));
  });

  it('stops a busy loop at an enclosing deadline', async () => {
    let rounds = 0;
    const loop = async () => {
      for (; rounds < 100; rounds++) {
        block(10);
        checkTimeout();
      }
    };
    await expect(withTimeout(25, () => withTimeout(500, loop))).rejects.toMatchObject({ timeoutMs: 25 });
    expect(rounds).toBe(2);
  });
});

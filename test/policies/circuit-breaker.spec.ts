import { describe, expect, it, jest } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import {
  Bulkhead,
  CircuitBreaker,
  CircuitOpenError,
  Fallback,
  RateLimit,
  Retryable,
  sleep,
  Timeout,
  TimeoutError,
  withTimeout,
  type CircuitBreakerOptions,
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

const app = useApplication();
const state = () => app.service.breaker('Subject.call').state;
const down = new Error('down');
const hair = { window: { calls: 1 }, openFor: 1000 };

describe.each(KINDS)('$name', (kind) => {
  function guarded(options: CircuitBreakerOptions, ...others: Parameters<typeof subject>[1]) {
    const body = jest.fn(async (error?: unknown, ms?: number) => {
      if (ms) await busyFor(ms);
      if (error) throw error;
      return 'ok';
    });
    const call = subject(kind, [CircuitBreaker(options), ...others], body);
    const play = async (...errors: unknown[]) => {
      for (const error of errors) await settle(call(error));
    };
    return { body, call, play };
  }

  it('opens on the success that fills the window, and then refuses', async () => {
    const { body, call, play } = guarded({ window: { calls: 4 } });
    await play(null, down, down);
    expect(state()).toBe('closed');
    await play(null);
    await advance(10_000);
    const { error } = await settle(call());
    expect(error).toBeInstanceOf(CircuitOpenError);
    expect(error.retryAfterMs).toBe(20_000);
    expect(body).toHaveBeenCalledTimes(4);
    expect(app.events).toMatchObject([
      { type: 'circuit', name: 'Subject.call', state: 'open' },
      { type: 'rejected', error },
    ]);
    expect(await app.count('circuit_state', { state: 'open' })).toBe(1);
    expect(await app.count('circuit_transitions_total')).toBe(1);
    expect(await app.count('circuit_rejections_total')).toBe(1);
    expect(await app.count('calls_total', { outcome: 'rejected' })).toBe(1);
  });

  it('keeps to failureRate and minimumCalls', async () => {
    const { play } = guarded({ failureRate: 0.75, minimumCalls: 3 });
    await play(down, down, null);
    expect(state()).toBe('closed');
    await play(down);
    expect(state()).toBe('open');
  });

  it('runs only the probes of ten callers, and closes with an empty window', async () => {
    const { body, call, play } = guarded({ window: { calls: 2 }, probes: 2, openFor: 1000 });
    await play(down, down);
    await advance(1000);
    expect(state()).toBe('half-open');
    await settle(Promise.allSettled(Array.from({ length: 10 }, () => call(null, 10))));
    expect(body).toHaveBeenCalledTimes(4);
    await play(down);
    expect(state()).toBe('closed');
  });

  it('frees the place of a probe that says nothing, and reopens on one that fails', async () => {
    const { play } = guarded(hair);
    await play(down);
    await advance(1000);
    await play(new NotFoundException());
    expect(state()).toBe('half-open');
    await play(down);
    expect(state()).toBe('open');
  });

  it('replaces a probe that hangs for openFor', async () => {
    const { call, play } = guarded(hair);
    await play(down);
    await advance(1000);
    watch(call(down, 5000));
    await advance(1000);
    await play(null);
    expect(state()).toBe('closed');
  });

  it('ignores the late failure of a call from before it opened', async () => {
    const { call } = guarded(hair);
    watch(call(down, 1500));
    watch(call(down));
    await advance(1600);
    expect(state()).toBe('half-open');
  });

  it('forgets failures older than a time window', async () => {
    const { play } = guarded({ window: { duration: '10s' }, minimumCalls: 3 });
    await play(down, down);
    await advance(3_600_000);
    await play(down, down);
    expect(state()).toBe('closed');
    await play(down);
    expect(state()).toBe('open');
  });

  it('opens on slow calls', async () => {
    const { call } = guarded({ window: { calls: 2 }, slowCallDuration: 100, slowCallRate: 0.5 });
    for (const ms of [100, 100]) await settle(call(null, ms));
    expect(state()).toBe('closed');
    await settle(call(null, 101));
    expect(state()).toBe('open');
  });

  it('counts what failOn selects, unless skipOn does too', async () => {
    const { play } = guarded({ ...hair, failOn: [RangeError, TypeError], skipOn: [TypeError] });
    await play(down, new TypeError());
    expect(state()).toBe('closed');
    await play(new RangeError());
    expect(state()).toBe('open');
  });

  it('passes a 404 through the whole stack once, as no failure', async () => {
    const { body, call } = guarded(
      hair,
      Retryable(),
      Fallback(() => 'spare'),
    );
    const missing = new NotFoundException();
    expect((await settle(call(missing))).error).toBe(missing);
    expect([body.mock.calls.length, state()]).toEqual([1, 'closed']);
  });

  it.each(['012', '021', '102', '120', '201', '210'])(
    'makes all attempts, then one fallback, in order %s',
    async (order) => {
      const [body, spare] = [failing(), jest.fn(() => 'spare')];
      const stack = [Fallback(spare), Retryable(), CircuitBreaker({ window: { calls: 3 } })];
      expect(
        (
          await settle(
            subject(
              kind,
              [...order].map((at) => stack[+at]),
              body,
            )(),
          )
        ).value,
      ).toBe('spare');
      expect([body.mock.calls.length, spare.mock.calls.length, state()]).toEqual([3, 1, 'open']);
    },
  );

  it('counts its own time limit as a failure', async () => {
    expect((await settle(guarded(hair, Timeout(10)).call(null, 50))).error).toBeInstanceOf(TimeoutError);
    expect(state()).toBe('open');
  });

  it('counts an enclosing time limit as a failure', async () => {
    const { call } = guarded(hair);
    await settle(withTimeout(10, () => call(null, 50)));
    expect(state()).toBe('open');
  });

  it("does not count a caller's signal, whatever its reason", async () => {
    const call = subject(kind, [CircuitBreaker(hair)], () => sleep(50));
    const controller = new AbortController();
    setTimeout(() => controller.abort(down), 10);
    expect((await settle(app.service.run({ signal: controller.signal }, () => call()))).error).toBe(down);
    expect(state()).toBe('closed');
  });

  it.each([
    ['BULKHEAD_FULL', Bulkhead({ maxConcurrent: 1 })],
    ['RATE_LIMITED', RateLimit({ limit: 1 })],
  ])('does not count %s', async (code, policy) => {
    const { call } = guarded(hair, policy);
    watch(call(null, 50));
    expect((await settle(call())).error.code).toBe(code);
    expect(app.events.filter(({ type }) => type === 'circuit')).toEqual([]);
  });

  it('has a circuit for each key, which open() and reset() all reach', async () => {
    const { call } = guarded({ ...hair, key: (_error: unknown, ms: number) => `host${ms}` });
    await settle(call(down, 1));
    expect((await settle(call(null, 1))).error).toBeInstanceOf(CircuitOpenError);
    expect((await settle(call(null, 2))).value).toBe('ok');
    expect(app.events[0]).toMatchObject({ state: 'open', key: 'host1' });
    app.service.breaker('Subject.call').open();
    await advance(3_600_000);
    expect((await settle(call(null, 3))).error).toBeInstanceOf(CircuitOpenError);
    app.service.breaker('Subject.call').reset();
    expect([state(), (await settle(call(null, 1))).value]).toEqual(['closed', 'ok']);
  });

  it('shares a circuit by name', async () => {
    await guarded({ ...hair, name: 'db' }).play(down);
    expect((await settle(guarded({ ...hair, name: 'db' }).call())).error).toBeInstanceOf(CircuitOpenError);
    expect(() => app.service.breaker('bd')).toThrow(/bd.*db/);
  });

  it('forgets the oldest attempts of a full window, failed or slow', async () => {
    const { call, play } = guarded({
      window: { calls: 3 },
      failureRate: 0.6,
      slowCallDuration: 10,
      slowCallRate: 0.6,
    });
    for (let round = 0; round < 3; round++) {
      await play(down);
      await settle(call(null, 20));
      await play(null);
    }
    expect(state()).toBe('closed');
    await play(down, down);
    expect(state()).toBe('open');
  });

  it('opens on slow calls in a time window, where one at the threshold is not slow', async () => {
    const { call } = guarded({
      window: { duration: '1m' },
      minimumCalls: 1,
      slowCallDuration: 10,
      slowCallRate: 0.5,
    });
    await advance(1000);
    await settle(call(null, 10));
    expect(state()).toBe('closed');
    await settle(call(null, 11));
    expect(state()).toBe('open');
  });

  it('stays closed at rates of zero until something goes wrong', async () => {
    const { play } = guarded({ ...hair, failureRate: 0, slowCallRate: 0 });
    await play(null);
    expect(state()).toBe('closed');
    await play(down);
    expect(state()).toBe('open');
  });

  it('reopens on a probe that is slow', async () => {
    const { call, play } = guarded({ ...hair, slowCallDuration: 10 });
    await play(down);
    await advance(1000);
    await settle(call(null, 20));
    expect(state()).toBe('open');
  });

  it('keeps its window through configure, unless that gives it another shape', async () => {
    const { play } = guarded({ window: { calls: 2 }, failureRate: 1 });
    const change = (circuitBreaker: CircuitBreakerOptions) =>
      app.service.configure({ 'Subject.call': { circuitBreaker } });
    await play(down);
    change({ window: { calls: 3 } });
    await play(down, down);
    expect(state()).toBe('closed');
    change({ probes: 2 });
    await play(down);
    expect(state()).toBe('open');
  });

  it('closes when configure lowers probes to those that have passed', async () => {
    const { play } = guarded({ ...hair, probes: 3 });
    await play(down);
    await advance(1000);
    await play(null);
    app.service.configure({ 'Subject.call': { circuitBreaker: { probes: 2 } } });
    expect(state()).toBe('half-open');
    app.service.configure({ 'Subject.call': { circuitBreaker: { probes: 1 } } });
    expect(state()).toBe('closed');
  });

  it('announces each change by hand once', async () => {
    await guarded(hair).play(null);
    const breaker = app.service.breaker('Subject.call');
    breaker.reset();
    breaker.open();
    breaker.open();
    expect(state()).toBe('open');
    breaker.reset();
    expect(app.events).toEqual(
      ['open', 'closed'].map((state) => ({ type: 'circuit', name: 'Subject.call', state })),
    );
  });

  it('forgets a healthy key before an open or a failing one', async () => {
    const { call } = guarded({
      window: { calls: 2 },
      key: (_error: unknown, ms: number) => `host${ms}`,
      maxKeys: 3,
    });
    for (const [error, host] of [
      [down, 1],
      [down, 1],
      [down, 2],
      [null, 3],
      [null, 4],
      [down, 2],
    ])
      await settle(call(error, host));
    for (const host of [1, 2])
      expect((await settle(call(null, host))).error).toBeInstanceOf(CircuitOpenError);
  });

  it('judges by the last 20 attempts, from the tenth, by default', async () => {
    const { play } = guarded({});
    await play(...Array(20).fill(null), ...Array(9).fill(down));
    expect(state()).toBe('closed');
    await play(down);
    expect(state()).toBe('open');
    app.service.breaker('Subject.call').reset();
    await play(...Array(9).fill(down));
    expect(state()).toBe('closed');
    await play(down);
    expect(state()).toBe('open');
  });

  it('tells a caller whom a probe keeps out to come back within a second', async () => {
    const { call, play } = guarded({ ...hair, openFor: 5000 });
    await play(down);
    await advance(5000);
    watch(call(null, 100));
    expect((await settle(call())).error.retryAfterMs).toBe(1000);
  });

  it('does not count a refusal by its own bulkhead, even if it fails on every error', async () => {
    const { call } = guarded({ ...hair, failOn: () => true }, Bulkhead({ maxConcurrent: 1 }));
    await settle(Promise.allSettled([call(null, 50), call()]));
    expect(state()).toBe('closed');
  });
});

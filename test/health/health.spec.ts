import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, Inject } from '@nestjs/common';
import {
  HealthCheckService,
  MemoryHealthIndicator,
  TerminusModule,
  type HealthIndicatorFunction,
} from '@nestjs/terminus';
import { currentSignal, TimeoutError, type TimeboxModuleOptions } from 'nestjs-timebox';
import { TimeboxHealthIndicator, TimeboxHealthModule } from 'nestjs-timebox/health';
import pg from 'pg';
import { NEVER, finalize, throwError } from 'rxjs';
import { closeApps, startApp, until } from '../support/app.js';

afterEach(closeApps);

const hang = () => new Promise<never>(() => undefined);
const timedOut = (ms: number) => ({ status: 'down', message: `Timed out after ${ms} ms` });

/** A check whose runs end when the test says so. */
function gated() {
  const runs: { end: () => void; signal: AbortSignal }[] = [];
  return { runs, fn: () => new Promise<void>((end) => runs.push({ end, signal: currentSignal() })) };
}

async function start(timebox: TimeboxModuleOptions = {}) {
  const checks: HealthIndicatorFunction[] = [];
  @Controller()
  class HealthController {
    @Inject(HealthCheckService) private readonly health!: HealthCheckService;

    @Get('health')
    check() {
      return this.health.check(checks);
    }
  }
  const imports = [TerminusModule.forRoot({ logger: false }), TimeboxHealthModule];
  const app = await startApp({ imports, controllers: [HealthController], timebox });
  const ask = async () => {
    const response = await app.fetch('/health');
    return { status: response.status, details: ((await response.json()) as { details: unknown }).details };
  };
  return Object.assign(app, { checks, ask, indicator: app.app.get(TimeboxHealthIndicator) });
}

describe('a check', () => {
  it('answers 1,000 requests about a silent database with 503, every check listed, on one socket', async () => {
    const sockets: Socket[] = [];
    const server = createServer((socket) => sockets.push(socket)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const { port } = server.address() as AddressInfo;
    // A client for each run: a pool's own bound would hide a pile-up.
    const connect = () => new pg.Client({ host: '127.0.0.1', port, user: 'test' }).connect();
    const { indicator, checks, ask } = await start({ requestTimeout: '5s' });
    checks.push(
      () => indicator.check('database', connect, { timeout: 200 }),
      () => indicator.check('cache', () => 'PONG'),
      () => indicator.breakers('circuits'),
    );
    const details = {
      database: timedOut(200),
      cache: { status: 'up' },
      circuits: { status: 'up', states: {} },
    };
    try {
      for (let round = 0; round < 20; round++) {
        const answers = await Promise.all(Array.from({ length: 50 }, ask));
        expect(answers).toEqual(Array(50).fill({ status: 503, details }));
      }
      expect(sockets).toHaveLength(1);
    } finally {
      for (const socket of sockets) socket.destroy();
      server.close();
    }
  });

  it('is down at its limit, which is a second by default, and not before', async () => {
    const { indicator } = await start();
    jest.useFakeTimers();
    try {
      let result: unknown;
      void indicator.check('db', hang).then((value) => (result = value));
      await jest.advanceTimersByTimeAsync(999);
      expect(result).toBeUndefined();
      await jest.advanceTimersByTimeAsync(1);
      expect(result).toEqual({ db: timedOut(1000) });
    } finally {
      jest.useRealTimers();
    }
  });

  const secret = new Error('password hunter2');
  const failed = { status: 'down', message: 'The check failed' };
  const parts = { a: { status: 'up' }, b: { status: 'down' } };
  const cycle: unknown[] = [];
  cycle.push(cycle, { cycle });
  const trap = {
    get status(): never {
      throw secret;
    },
  };
  it.each<[string, () => unknown, object]>([
    ['rejects', () => Promise.reject(secret), failed],
    ['throws', () => JSON.parse('hunter2') as unknown, failed],
    ['gives an Observable that fails', () => throwError(() => secret), failed],
    ['gives false', () => false, { status: 'down' }],
    ['gives nothing', () => undefined, { status: 'up' }],
    ['gives data', () => ({ rows: ['hunter2'] }), { status: 'up' }],
    ['gives a bare status', () => ({ status: 'down', host: 'hunter2' }), { status: 'down' }],
    ['is an indicator', () => ({ other: { status: 'down', lag: 3 } }), { status: 'down', lag: 3 }],
    ['is a degraded indicator', () => ({ db: { status: 'degraded' } }), { status: 'degraded' }],
    ['is an indicator of several things', () => parts, { status: 'down', details: parts }],
    ['gives a list with one down', () => [{ a: parts.a }, { b: parts.b }], { status: 'down' }],
    ['gives a list with a false', () => [true, [false]], { status: 'down' }],
    ['gives a list that is all up', () => [parts.a, true, 'PONG'], { status: 'up' }],
    ['gives a settled rejection', () => Promise.allSettled([Promise.reject(secret)]), { status: 'down' }],
    ['gives a down beside data', () => ({ host: 'hunter2', deep: { parts } }), { status: 'down' }],
    ['gives a down beneath an up', () => ({ status: 'up', parts }), { status: 'down' }],
    [
      'is an indicator with a down detail',
      () => ({ db: { status: 'up', parts } }),
      { status: 'down', parts },
    ],
    ['gives a Map with one down', () => new Map([['b', new Set([parts.b])]]), { status: 'down' }],
    ['gives data with a false', () => ({ rows: [{ locked: false }, [false]] }), { status: 'up' }],
    ['gives a cycle', () => [cycle], { status: 'up' }],
    ['gives a cycle and a down', () => [cycle, [[parts]]], { status: 'down' }],
    ['gives a getter that throws', () => [trap], { status: 'up' }],
  ])('that %s is reported without its internals', async (_, fn, report) => {
    const { indicator, logs } = await start();
    expect(await indicator.check('db', fn)).toEqual({ db: report });
    expect(logs.error).toHaveLength(report === failed ? 1 : 0);
  });

  it("takes terminus's own indicators", async () => {
    const { app, indicator, checks, ask } = await start();
    const memory = await app.resolve(MemoryHealthIndicator);
    checks.push(() => indicator.check('roomy', () => memory.checkHeap('roomy', 2 ** 40)));
    expect(await ask()).toMatchObject({ status: 200, details: { roomy: { status: 'up' } } });
    checks.push(() => indicator.check('tight', () => memory.checkHeap('tight', 1)));
    expect(await ask()).toMatchObject({ status: 503, details: { tight: { status: 'down' } } });
  });

  it('unsubscribes from an Observable at the limit', async () => {
    const { indicator } = await start();
    const ended = jest.fn();
    const result = await indicator.check('db', () => NEVER.pipe(finalize(ended)), { timeout: 20 });
    expect(result).toEqual({ db: timedOut(20) });
    expect(ended).toHaveBeenCalledTimes(1);
  });

  it('is not cancelled with the request that started it', async () => {
    const { indicator, timebox } = await start();
    const { runs, fn } = gated();
    const check = () => indicator.check('db', fn, { timeout: '20s' });
    const [first, second] = [timebox.run({ timeout: 20 }, check), check()];
    await expect(first).rejects.toBeInstanceOf(TimeoutError);
    expect(runs.map(({ signal }) => signal.aborted)).toEqual([false]);
    runs[0].end();
    expect(await second).toEqual({ db: { status: 'up' } });
  });

  it('aborts a run that hangs, and starts the next once that has ended', async () => {
    const { indicator, metric } = await start();
    const { runs, fn } = gated();
    await indicator.check('db', fn, { timeout: 20 });
    expect(runs[0].signal.reason).toBeInstanceOf(TimeoutError);
    expect(await indicator.check('db', () => true)).toEqual({ db: timedOut(20) });
    expect(await metric('abandoned_calls', { class: 'Health', method: 'db' })).toBe(1);
    runs[0].end();
    await delay(0);
    expect(await indicator.check('db', () => true)).toEqual({ db: { status: 'up' } });
  });

  it('recovers from a run that never ends, whose late end does not free its successor', async () => {
    const { indicator } = await start();
    const { runs, fn } = gated();
    await indicator.check('db', fn, { timeout: 10, abandonAfter: 20 });
    await delay(40);
    const second = indicator.check('db', fn, { timeout: '20s' });
    runs[0].end();
    await delay(0);
    const third = indicator.check('db', fn, { timeout: '20s' });
    expect(runs).toHaveLength(2);
    runs[1].end();
    expect(await Promise.all([second, third])).toEqual(Array(2).fill({ db: { status: 'up' } }));
  });

  it('refuses wrong arguments, and a 101st key', async () => {
    const { indicator } = await start();
    await expect(indicator.check('', hang)).rejects.toThrow('check(): key must be text');
    await expect(indicator.check('db', hang() as never)).rejects.toThrow('check(): fn must be a function');
    await expect(indicator.check('db', hang, { timeout: Infinity })).rejects.toThrow(
      'timeout must be a finite',
    );
    for (let key = 0; key < 100; key++) await indicator.check(`${key}`, () => true);
    await expect(indicator.check('100', hang)).rejects.toThrow('one key too many');
    expect(await indicator.check('0', () => true)).toEqual({ 0: { status: 'up' } });
  });

  it('says that it needs TimeboxModule', async () => {
    const boot = startApp({ imports: [TimeboxHealthModule], timebox: false });
    await expect(boot).rejects.toThrow('needs TimeboxModule');
  });
});

describe('a probe', () => {
  it('serves its last result at once, while the next run is in flight', async () => {
    const { indicator } = await start();
    const { runs, fn } = gated();
    const last = indicator.probe('db', fn, { interval: 5, timeout: '20s' });
    expect(last()).toEqual({ db: { status: 'down', message: 'Not checked yet' } });
    runs[0].end();
    await until(() => runs.length === 2);
    expect(last()).toEqual({ db: { status: 'up' } });
    expect(() => indicator.probe('db', fn)).toThrow('has a probe already');
  });

  it('does not pile up on a run that hangs, and recovers', async () => {
    const { indicator } = await start();
    const fn = jest.fn<() => unknown>();
    const { runs, fn: first } = gated();
    const last = indicator.probe('db', fn.mockImplementationOnce(first), { interval: 1, timeout: 20 });
    await delay(80);
    expect(last()).toEqual({ db: timedOut(20) });
    expect(fn).toHaveBeenCalledTimes(1);
    runs[0].end();
    await until(() => last().db.status === 'up');
  });

  it('starts at bootstrap, and at shutdown is cancelled and stops', async () => {
    const { runs, fn } = gated();
    const quick = jest.fn();
    const { close, logs } = await startApp({
      imports: [TimeboxHealthModule],
      timebox: { shutdownTimeout: '1m' },
      setup(app) {
        app.get(TimeboxHealthIndicator).probe('slow', fn, { timeout: '1m' });
        app.get(TimeboxHealthIndicator).probe('quick', quick, { interval: 1 });
        expect(runs).toHaveLength(0);
      },
    });
    await until(() => quick.mock.calls.length > 2);
    await close();
    quick.mockClear();
    await delay(30);
    expect(quick).not.toHaveBeenCalled();
    expect(runs.map(({ signal }) => signal.aborted)).toEqual([true]);
    expect(logs.error).toEqual([]);
  });

  it('holds no timer that keeps the process alive', async () => {
    const { indicator } = await start();
    const spy = jest.spyOn(globalThis, 'setTimeout');
    indicator.probe('db', () => true, { interval: 54_321 });
    await delay(0);
    const timer = spy.mock.results[spy.mock.calls.findIndex(([, ms]) => ms === 54_321)].value;
    spy.mockRestore();
    expect((timer as NodeJS.Timeout).hasRef()).toBe(false);
  });
});

describe('breakers', () => {
  const policies = { payments: { circuitBreaker: {} }, ads: { circuitBreaker: {} } };

  it.each([
    [undefined, 200],
    [['payments'], 200],
    [['payments', 'ads'], 503],
    [true, 503],
  ])('with one open and downWhenOpen %p give %i', async (downWhenOpen, status) => {
    const { indicator, timebox, checks, ask } = await start({ policies });
    timebox.breaker('payments').reset();
    timebox.breaker('ads').open();
    checks.push(() => indicator.breakers('circuits', downWhenOpen && { downWhenOpen }));
    const states = { payments: 'closed', ads: 'open' };
    expect(await ask()).toMatchObject({ status, details: { circuits: { states } } });
  });

  it('read downWhenOpen from text', async () => {
    const { indicator, timebox } = await start({ policies });
    timebox.breaker('ads').open();
    const statusWith = (text) => indicator.breakers('all', { downWhenOpen: text }).all.status;
    expect(['true', 'false'].map(statusWith)).toEqual(['down', 'up']);
  });

  it('refuse a name that no breaker has', async () => {
    const { indicator } = await start({ policies });
    expect(() => indicator.breakers('circuits', { downWhenOpen: ['paymnets'] })).toThrow(
      'No circuit breaker',
    );
  });
});

it('the example reports a silent database and ends by itself', async () => {
  const entry = fileURLToPath(new URL('../../examples/dist/health/src/main.js', import.meta.url));
  const env = { ...process.env, FORCE_COLOR: '0' };
  const { stdout } = await promisify(execFile)(process.execPath, [entry], { env, timeout: 25_000 });
  expect(stdout).toMatch(/^503 [^]*Timed out after 300 ms[^]*connections to the database: 1\n$/);
});

import { execFile } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Worker } from 'node:worker_threads';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { BulkheadFullError, CancelledError, TimeoutError, type TimeboxModuleOptions } from 'nestjs-timebox';
import { WorkerPool, WorkerPoolModule, type WorkerPoolOptions } from 'nestjs-timebox/workers';
import { closeApps, startApp, until } from '../support/app.js';

afterEach(closeApps);

const filename = new URL('tasks.mjs', import.meta.url);
const newCell = () => new Int32Array(new SharedArrayBuffer(8));
const failure = (promise: Promise<unknown>) => promise.catch((error: unknown) => error);

function release(cell: Int32Array) {
  Atomics.store(cell, 1, 1);
  Atomics.notify(cell, 1);
}

/** Node gives a thread that has exited the id -1. */
const threadsOf = (pool: WorkerPool) =>
  (pool as unknown as { piscina: { threads: Worker[] } }).piscina.threads;

async function start(options: Partial<WorkerPoolOptions> = {}, timebox: TimeboxModuleOptions = {}) {
  const imports = [WorkerPoolModule.register({ filename, threads: 1, ...options })];
  const app = await startApp({ imports, timebox });
  return Object.assign(app, { pool: app.app.get(WorkerPool) });
}

describe('a task', () => {
  it("gives its export's result or error, and can take a buffer over", async () => {
    const { pool } = await start({ workerData: 'data' });
    const buffer = new ArrayBuffer(16);
    expect(await pool.run(21)).toBe(42);
    expect(await pool.run(null, { handler: 'identify' })).toMatchObject({ workerData: 'data' });
    expect(await pool.run(buffer, { handler: 'size', transferList: [buffer] })).toBe(16);
    expect(buffer.byteLength).toBe(0);
    await expect(pool.run(null, { handler: 'fail' })).rejects.toMatchObject({ name: 'RangeError' });
  });

  it.each(['spin', 'backtrack'])(
    'that never ends (%s) is killed at the limit, and the next runs',
    async (handler) => {
      const { pool, timebox, metric } = await start();
      await pool.run(1);
      const [thread] = threadsOf(pool);
      const cell = newCell();

      const error = await failure(timebox.run({ timeout: 500 }, () => pool.run(cell, { handler })));

      expect(error).toBeInstanceOf(TimeoutError);
      await until(() => thread.threadId === -1);
      const count = cell[0];
      expect(count).toBeGreaterThan(0);
      expect(await pool.run(2)).toBe(4);
      expect(cell[0]).toBe(count);
      expect(await metric('bulkhead_running')).toBe(0);
    },
  );

  it("obeys the pool's own limit outside a scope", async () => {
    const { pool, metric } = await start({ timeout: 100, name: 'sums' });
    await expect(pool.run(newCell(), { handler: 'spin' })).rejects.toThrow(
      'WorkerPool.sums timed out after 100 ms',
    );
    expect(await metric('timeouts_total', { class: 'WorkerPool', method: 'sums' })).toBe(1);
  });

  it('is not disturbed when another is killed', async () => {
    const { pool, timebox } = await start({ threads: 2 });
    const cell = newCell();
    const held = pool.run(cell, { handler: 'hold' });
    await until(() => cell[0] === 1);
    await failure(timebox.run({ timeout: 200 }, () => pool.run(newCell(), { handler: 'spin' })));
    release(cell);
    expect(await held).toBe('released');
  });

  it.each([
    ['ends its thread', null, 'exit', /exited/],
    ['cannot be copied', () => 1, 'default', /cloned/],
    ['gives what cannot be copied', null, 'giveFunction', /cannot be copied|cloned/],
    ['names no export', null, 'missing', /No handler.*"missing"/],
  ])('that %s fails alone', async (_, input, handler, message) => {
    const { pool } = await start();
    const [failed, next] = await Promise.all([failure(pool.run(input, { handler })), pool.run(2)]);
    expect((failed as Error).message).toMatch(message);
    expect(next).toBe(4);
  });
});

describe('what a task leaves behind', () => {
  it.each(['leaveRejection', 'leaveTimer'])('(%s) is logged, and the next task runs', async (handler) => {
    const { pool, logs } = await start();
    const results = await Promise.all([pool.run(null, { handler }), pool.run(null, { handler: 'pause' })]);
    expect(results).toEqual(['done', 'paused']);
    await until(() => logs.error.length > 0);
    expect(JSON.stringify(logs.error)).toContain('left behind');
  });

  it.each(['throwInTimer', 'rejectAndHang'])(
    '(%s) fails the task itself while that runs',
    async (handler) => {
      const { pool } = await start();
      const [failed, next] = await Promise.all([failure(pool.run(null, { handler })), pool.run(2)]);
      expect([failed, next]).toMatchObject([{ message: 'left behind' }, 4]);
    },
  );
});

describe("a task's error", () => {
  it('keeps its name, stack and fields, and so do its causes', async () => {
    const { pool } = await start();
    const error = await failure(pool.run(null, { handler: 'failInDetail' }));
    expect(error).toMatchObject({
      name: 'QuotaError',
      message: 'over quota',
      stack: expect.stringContaining('failInDetail'),
      code: 'E_QUOTA',
      status: 429,
      cause: { name: 'AggregateError', errors: [{ name: 'TypeError', code: 'E_INNER' }] },
    });
    expect(error).not.toHaveProperty('retry');
  });

  it('arrives when it is its own cause', async () => {
    const { pool } = await start();
    expect(await failure(pool.run(null, { handler: 'failInCircle' }))).toMatchObject({ code: 'E_CIRCLE' });
  });

  it.each([null, 'text', { status: 404 }])('may be %j', async (value) => {
    const { pool } = await start();
    await expect(pool.run(value, { handler: 'raise' })).rejects.toEqual(value);
  });
});

describe('a CommonJS file', () => {
  it('may be one function, with more as its members', async () => {
    const { pool } = await start({ filename: new URL('tasks.cjs', import.meta.url) });
    expect([await pool.run(1), await pool.run(null, { handler: 'argv' })]).toEqual([2, []]);
  });
});

describe('the queue', () => {
  it('refuses what does not fit, also inside a scope', async () => {
    const { pool, timebox, metric } = await start({ maxQueue: 2 });
    const cell = newCell();
    const run = () => timebox.run({ timeout: '20s' }, () => pool.run(cell, { handler: 'hold' }));
    const admitted = [run(), run(), run()];
    await expect(run()).rejects.toBeInstanceOf(BulkheadFullError);
    expect(await metric('bulkhead_queued')).toBe(2);
    release(cell);
    expect(await Promise.all(admitted)).toEqual(['released', 'released', 'released']);
  });

  it('drops a task whose scope aborts, which never runs', async () => {
    const { pool, timebox } = await start();
    const [first, second] = [newCell(), newCell()];
    const held = pool.run(first, { handler: 'hold' });
    const waiting = timebox.run({ timeout: 50 }, () => pool.run(second, { handler: 'spin' }));
    await expect(waiting).rejects.toBeInstanceOf(TimeoutError);
    release(first);
    expect([await held, await pool.run(1), second[0]]).toEqual(['released', 2, 0]);
  });

  it('refuses a task that has waited for maxWait', async () => {
    const { pool } = await start({ maxWait: 30 });
    const cell = newCell();
    const held = pool.run(cell, { handler: 'hold' });
    await expect(pool.run(1)).rejects.toBeInstanceOf(BulkheadFullError);
    release(cell);
    await held;
  });
});

describe('the pool', () => {
  it('recovers when its file takes longer to load than a task may take', async () => {
    const { pool } = await start({ workerData: 'slow', timeout: 200 });
    await expect(pool.run(1)).rejects.toBeInstanceOf(TimeoutError);
    await until(async () => (await failure(pool.run(1))) === 2);
  });

  it.each(['throw', 'exit'])('fails every task when its file does not load (%s)', async (workerData) => {
    const { pool } = await start({ workerData, threads: 2 });
    const errors = await Promise.all([1, 2, 3, 4].map((value) => failure(pool.run(value))));
    for (const error of errors) expect((error as Error).message).toMatch(/bad file|exited|fails to load/);
    await expect(pool.run(1)).rejects.toThrow('WorkerPool.tasks has no thread: its file fails to load');
  });

  it('lets a running task finish at shutdown, and cancels those that wait', async () => {
    const { pool, close } = await start();
    const cell = newCell();
    const [held, waiting] = [pool.run(cell, { handler: 'hold' }), failure(pool.run(1))];
    const closed = close();
    expect(await waiting).toBeInstanceOf(CancelledError);
    await delay(50);
    release(cell);
    expect(await held).toBe('released');
    await closed;
  });

  it('kills what outlasts the shutdown, and starts no thread afterwards', async () => {
    const { pool, close } = await start({}, { shutdownTimeout: 50 });
    const cell = newCell();
    const spinning = failure(pool.run(cell, { handler: 'spin' }));
    await until(() => cell[0] !== 0);
    const [thread] = threadsOf(pool);
    await close();
    expect(await spinning).toBeInstanceOf(CancelledError);
    await expect(pool.run(1)).rejects.toThrow('WorkerPool.tasks is closed');
    // The pool hears of the thread's end a moment after the thread has lost its id.
    await until(() => threadsOf(pool).length === 0);
    expect(thread.threadId).toBe(-1);
  });
});

describe('WorkerPoolModule', () => {
  it('gives each module its own pool, also from injected options', async () => {
    @Module({ providers: [{ provide: 'DATA', useValue: 'b' }], exports: ['DATA'] })
    class Config {}
    const user = (provide: string) => ({ provide, useExisting: WorkerPool });
    @Module({ imports: [WorkerPoolModule.register({ filename, workerData: 'a' })], providers: [user('A')] })
    class A {}
    const useFactory = (workerData: string) => ({ filename: fileURLToPath(filename), workerData });
    @Module({
      imports: [WorkerPoolModule.registerAsync({ imports: [Config], inject: ['DATA'], useFactory })],
      providers: [user('B')],
    })
    class B {}
    const { app } = await startApp({ imports: [A, B] });
    const ask = (token: string) => app.get<WorkerPool>(token).run(null, { handler: 'identify' });
    expect([await ask('A'), await ask('B')]).toMatchObject([{ workerData: 'a' }, { workerData: 'b' }]);
  });

  it.each([
    [{ filename: undefined }, 'filename must be the absolute path'],
    [{ filename: 'tasks.mjs' }, 'filename must be the absolute path'],
    [{ filename: new URL('missing.mjs', filename) }, 'a file that exists'],
    [{ threads: 0 }, 'threads must be a whole number'],
    [{ maxQueue: Infinity }, 'maxQueue must be a whole number'],
    [{ maxThreads: 2 }, "unknown option 'maxThreads'"],
  ])('refuses %p at boot', async (options, message) => {
    await expect(start(options as never)).rejects.toThrow(message);
  });

  it('says that it needs TimeboxModule', async () => {
    const imports = [WorkerPoolModule.register({ filename })];
    await expect(startApp({ imports, timebox: false })).rejects.toThrow('needs TimeboxModule');
  });
});

it('the example kills a runaway regular expression and ends by itself', async () => {
  const entry = fileURLToPath(new URL('../../examples/dist/workers/src/main.js', import.meta.url));
  const env = { ...process.env, FORCE_COLOR: '0' };
  const { stdout } = await promisify(execFile)(process.execPath, [entry], { env, timeout: 25_000 });
  expect(stdout).toBe(
    'runaway: TimeoutError: Patterns.matches timed out after 2000 ms, while waiting for WorkerPool.patterns.worker\nnext: true\n',
  );
});

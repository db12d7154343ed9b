import { setTimeout as delay } from 'node:timers/promises';
import { afterEach, beforeEach, expect, it } from '@jest/globals';
import { CancelledError, currentSignal, sleep, TimeoutError } from 'nestjs-timebox';
import type { TaskStore, TaskTimeoutsOptions } from 'nestjs-timebox/tasks';
import { closeApps, until } from '../support/app.js';
import { altered, never, startInstance, type Instance } from './instance.js';

const LONG = { timeout: '1h' };

/** What every store must do. `createStore` gives an empty one, which the instances of a test share. */
export function storeContract(createStore: () => TaskStore): void {
  let store: TaskStore;
  beforeEach(() => void (store = createStore()));
  afterEach(closeApps);

  const start = (options: TaskTimeoutsOptions = {}, handlers?: Parameters<typeof startInstance>[1]) =>
    startInstance({ store, ...options }, handlers);

  /** Waits until a task that is due `timeout` from now has been handled, and so has whatever was due before it. */
  async function passed({ tasks, ids }: Instance, timeout: number) {
    await tasks.start('order', 'marker', { timeout });
    await until(() => ids().includes('marker'));
    return ids().filter((id) => id !== 'marker');
  }

  it('compensates once, on one instance, with the data, and not before the deadline', async () => {
    const [a, b] = [await start(), await start()];
    const began = performance.now();
    expect(await a.tasks.start('order', '1', { timeout: 300, data: { items: [1, null, '\ud800'] } })).toBe(
      true,
    );
    await until(() => a.handled.length + b.handled.length > 0);
    expect(performance.now() - began).toBeGreaterThan(298);
    expect(await b.tasks.status('order', '1')).toBe('timed-out');
    await Promise.all([a.close(), b.close()]);
    expect([...a.handled, ...b.handled]).toEqual([
      { kind: 'order', id: '1', data: { items: [1, null, '\ud800'] } },
    ]);
  });

  it('stores data as JSON would', async () => {
    class Line {
      sku = 'teapot';
      note = undefined;
      at = new Date(0);
      price = { toJSON: () => '9.99' };
      sizes = [undefined, 2];
      total = () => 1;
    }
    const a = await start();
    await a.tasks.start('order', '1', { timeout: 1, data: new Line() });
    await until(() => a.handled.length > 0);
    expect(a.handled[0].data).toEqual({
      sku: 'teapot',
      at: '1970-01-01T00:00:00.000Z',
      price: '9.99',
      sizes: [null, 2],
    });
  });

  it('runs a handler once when each message comes twice', async () => {
    const twice = altered(store, (real) => ({
      consume: (kind, concurrency, deliver, stop) =>
        real.consume(
          kind,
          concurrency,
          async (it) => (await Promise.all([deliver(it), deliver(it)]))[0],
          stop,
        ),
    }));
    const a = await start({ store: twice }, { handle: () => delay(100) });
    await a.tasks.start('order', '1', { timeout: 1 });
    await until(() => a.metric('task_compensations_total', { outcome: 'success' }));
    expect(a.ids()).toEqual(['1']);
  });

  it('dismisses a failed compensation without running it, and no other task', async () => {
    const handle = () => Promise.reject(new Error('no'));
    const a = await start({ keepFor: 1000, compensation: { maxAttempts: 1 } }, { handle });
    await a.tasks.start('order', 'failed', { timeout: 1 });
    await a.tasks.start('order', 'running', LONG);
    await until(async () => (await a.metric('task_failed_compensations')) === 1);
    const dismiss = (id: string) => a.tasks.dismissFailed('order', id);
    expect([await dismiss('running'), await dismiss('none'), await dismiss('failed')]).toEqual([
      false,
      false,
      true,
    ]);
    expect([await dismiss('failed'), await a.tasks.retryFailed('order', 'failed')]).toEqual([false, false]);
    expect(await a.tasks.listFailed('order')).toMatchObject({ total: 0, tasks: [] });
    await until(async () => (await a.metric('task_failed_compensations')) === 0);
    await until(async () => (await a.tasks.status('order', 'failed')) === undefined);
    expect([a.ids(), await a.tasks.status('order', 'running')]).toEqual([['failed'], 'running']);
  });

  it('shows the timeouts of a kind that no instance starts or handles any longer', async () => {
    const old = await start({}, { kinds: [] });
    await old.tasks.start('renamed', 'due', { timeout: 1 });
    await old.tasks.start('renamed', 'distant', LONG);
    await until(async () => {
      const a = await start();
      await delay(200);
      return (await a.metric('task_overdue', { kind: 'renamed' }).finally(a.close)) === 1;
    });
  });

  it('completes the task of run through failures of the store, before the deadline', async () => {
    let failures = 0;
    const flaky = altered(store, (real) => ({
      write: (kind, id, change) =>
        change.set.state === 'completed' && failures++ < 3
          ? Promise.reject(new Error('away'))
          : real.write(kind, id, change),
    }));
    const { tasks } = await start({ store: flaky });
    expect(await tasks.run('order', '1', LONG, () => 7)).toBe(7);
    expect([await tasks.status('order', '1'), failures]).toEqual(['completed', 4]);
  });

  it('lets one of many starts win, and a later one change nothing', async () => {
    const a = await start();
    const won = await Promise.all(
      [0, 1, 2, 3].map((data) => a.tasks.start('order', '1', { timeout: 200, data })),
    );
    expect(won.filter(Boolean)).toHaveLength(1);
    expect(await a.tasks.start('order', '1', LONG)).toBe(false);
    expect(await passed(a, 400)).toEqual(['1']);
    expect(a.handled[0].data).toBe(won.indexOf(true));
    expect(await a.tasks.start('order', '1', LONG)).toBe(false);
  });

  it('lets one of complete and cancel win', async () => {
    const { tasks } = await start();
    await tasks.start('order', '1', LONG);
    expect(await tasks.status('order', '1')).toBe('running');
    const won = await Promise.all([
      tasks.cancel('order', '1'),
      tasks.complete('order', '1'),
      tasks.cancel('order', '1'),
    ]);
    expect(won.filter(Boolean)).toHaveLength(1);
    expect(await tasks.status('order', '1')).toBe(won[1] ? 'completed' : 'cancelled');
    expect(await tasks.extend('order', '1', '1h')).toBe(false);
  });

  it('knows nothing of a task that was never started', async () => {
    const { tasks } = await start();
    const calls = [
      tasks.complete('k', '1'),
      tasks.cancel('k', '1'),
      tasks.extend('k', '1', 5),
      tasks.retryFailed('k', '1'),
    ];
    expect(await Promise.all(calls)).toEqual([false, false, false, false]);
    expect(await tasks.status('k', '1')).toBeUndefined();
  });

  it('refuses complete from the deadline on, and keeps the timeout for an instance with a handler', async () => {
    const { tasks } = await start({ keepFor: 1 }, { kinds: ['other'] });
    await tasks.start('order', '1', { timeout: 20 });
    await delay(150);
    expect([await tasks.complete('order', '1'), await tasks.extend('order', '1', '1h')]).toEqual([
      false,
      false,
    ]);
    expect(await tasks.status('order', '1')).toBe('timed-out');
    const late = await start();
    await until(() => late.ids().includes('1'));
  });

  it('moves a deadline either way', async () => {
    const a = await start();
    await a.tasks.start('order', 'sooner', LONG);
    await a.tasks.start('order', 'later', { timeout: 700 });
    expect(
      await Promise.all([a.tasks.extend('order', 'later', '1h'), a.tasks.extend('order', 'sooner', 10)]),
    ).toEqual([true, true]);
    expect(await passed(a, 800)).toEqual(['sooner']);
    expect(await a.tasks.status('order', 'later')).toBe('running');
  });

  it.each([
    ['complete', 1000],
    ['extend', 200],
  ] as const)('gives each task one ending when %s races the deadline %d times', async (method, count) => {
    const options = { storeTimeout: '20s' };
    const [a, b] = [await start(options), await start(options)];
    const lost = new Set<string>();
    // The head start homes in on the one at which the race is even, however fast the machine is.
    let headStart = 10;
    const lane = async (first: number) => {
      for (let n = first; n < count; n += 25) {
        await a.tasks.start('order', `${n}`, { timeout: 20 + headStart });
        await delay(20);
        const won = await (method === 'complete'
          ? b.tasks.complete('order', `${n}`)
          : b.tasks.extend('order', `${n}`, '1h'));
        headStart = Math.min(won ? headStart / 1.05 : headStart * 1.05, 5000);
        if (!won) lost.add(`${n}`);
      }
    };
    await Promise.all(Array.from({ length: 25 }, (_, first) => lane(first)));
    await until(() => a.handled.length + b.handled.length >= lost.size);
    const ids = Array.from({ length: count }, (_, n) => `${n}`);
    const winner = method === 'complete' ? 'completed' : 'running';
    expect(await Promise.all(ids.map((id) => a.tasks.status('order', id)))).toEqual(
      ids.map((id) => (lost.has(id) ? 'timed-out' : winner)),
    );
    await Promise.all([a.close(), b.close()]);
    expect([...a.ids(), ...b.ids()].sort()).toEqual([...lost].sort());
    expect(lost.size).toBeGreaterThan(0);
    expect(lost.size).toBeLessThan(count);
  });

  it('frees an id after keepFor, and ignores the alarm of its former task', async () => {
    const a = await start({
      keepFor: 50,
      store: altered(store, () => ({ unschedule: async () => undefined })),
    });
    await a.tasks.start('order', '1', { timeout: 700 });
    expect(await a.tasks.complete('order', '1')).toBe(true);
    await until(async () => (await a.tasks.status('order', '1')) === undefined);
    expect(await a.tasks.start('order', '1', LONG)).toBe(true);
    expect(await passed(a, 800)).toEqual([]);
    expect(await a.tasks.status('order', '1')).toBe('running');
    await until(async () => (await a.tasks.status('order', 'marker')) === undefined);
  });

  it('keeps an alarm that fires before its record is written', async () => {
    const worker = await start();
    const slow = altered(store, (real) => ({
      write: (...args) => delay(400).then(() => real.write(...args)),
    }));
    await (await start({ store: slow }, { kinds: [] })).tasks.start('order', '1', { timeout: 1 });
    await until(() => worker.ids().includes('1'));
  });

  it.each(['schedule', 'write'] as const)(
    'starts nothing when its %s arrives after the caller gave up',
    async (step) => {
      let [sent, arrived] = [false, false];
      const slow = altered(store, (real) => ({
        [step]: (...args) => {
          sent = true;
          return delay(700)
            .then(() => (real[step] as any)(...args))
            .finally(() => (arrived = true));
        },
      }));
      const worker = await start();
      const { tasks } = await start({ store: slow, storeTimeout: 500 }, { kinds: [] });
      // On a busy machine, a first start can spend all its time on connecting.
      await until(async () => {
        await expect(tasks.start('order', '1', { timeout: 1 })).rejects.toMatchObject({
          code: 'UNAVAILABLE',
        });
        return sent;
      });
      await until(() => arrived);
      expect(await passed(worker, 150)).toEqual([]);
      expect(await worker.tasks.status('order', '1')).toBeUndefined();
    },
  );

  it.each([3_600_000, -3_600_000])(
    "keeps a deadline when the store's clock is %d ms from where it seemed",
    async (step) => {
      const misread = altered(store, (real) => ({
        read: (...args) => real.read(...args).then((it) => ({ ...it, now: it.now + step })),
      }));
      const worker = await start();
      await (await start({ store: misread }, { kinds: [] })).tasks.start('order', '1', { timeout: 50 });
      await until(() => worker.ids().includes('1'));
    },
  );

  it.each(['before', 'after'])(
    'keeps a deadline when extend breaks off %s writing the record',
    async (when) => {
      const broken = altered(store, (real) => ({
        async write(...args) {
          if (when === 'after') await real.write(...args);
          throw new Error('crash');
        },
      }));
      const [worker, { tasks }] = [await start(), await start({ store: broken }, { kinds: [] })];
      await worker.tasks.start('order', '1', { timeout: when === 'before' ? 700 : '1h' });
      await expect(tasks.extend('order', '1', when === 'before' ? '1h' : 50)).rejects.toThrow('crash');
      await until(() => worker.ids().includes('1'));
    },
  );

  it('retries a handler that throws or hangs, then keeps it, lists it in pages and runs it again', async () => {
    let mended = false;
    const handle = ({ id }) => {
      if (mended) return;
      if (id === 'hangs') return never();
      throw new RangeError(`no ${id}`);
    };
    const a = await start(
      { keepFor: 1, compensation: { maxAttempts: 2, delay: 10, timeout: 50 } },
      { handle },
    );
    const ids = ['a:{', 'b\ud800', 'hangs'];
    for (const id of ids) await a.tasks.start('order', id, { timeout: 1, data: [id] });
    await until(async () => (await a.metric('task_failed_compensations')) === 3);
    expect(a.ids().sort()).toEqual(ids.flatMap((id) => [id, id]));
    const first = await a.tasks.listFailed('order', { limit: 2 });
    expect(first).toMatchObject({
      total: 3,
      tasks: [{ id: 'a:{', data: ['a:{'], error: 'RangeError: no a:{' }, { id: ids[1] }],
    });
    expect(await a.tasks.listFailed('order', { after: first.next })).toMatchObject({
      tasks: [{ id: 'hangs', error: expect.stringContaining('timed out after 50 ms') }],
      next: undefined,
    });
    mended = true;
    expect((await Promise.all([1, 2].map(() => a.tasks.retryFailed('order', 'hangs')))).sort()).toEqual([
      false,
      true,
    ]);
    const runs = (outcome: string) => a.metric('task_compensations_total', { kind: 'order', outcome });
    await until(async () => (await runs('success')) === 1);
    expect([await runs('retry'), await runs('failed'), (await a.tasks.listFailed('order')).total]).toEqual([
      3, 3, 2,
    ]);
    expect(await a.metric('task_lateness_seconds_count')).toBe(3);
    expect(await a.metric('task_starts_total')).toBe(3);
    expect(await a.metric('task_ends_total', { outcome: 'timed_out' })).toBe(3);
  });

  it('hands on a handler that a shutdown cuts off, at no cost in attempts', async () => {
    const options = { compensation: { maxAttempts: 1 } };
    const a = await start(options, { handle: never });
    await a.tasks.start('order', '1', { timeout: 1 });
    await until(() => a.handled.length > 0);
    await a.close();
    await expect(a.tasks.status('order', '1')).rejects.toThrow('closed');
    const b = await start(options);
    await until(() => b.handled.length > 0);
  });

  it('keeps kinds and ids of any text apart', async () => {
    const kinds = ['a', 'a:b', '}{', '\ud800', '\ud801'];
    const ids = [
      'b:c',
      'c',
      '{x}',
      '007',
      '7',
      ' ',
      '\0',
      '日本😀',
      '\ud800',
      '\ud801',
      '%d800',
      '__proto__',
      'é'.repeat(512),
    ];
    const a = await start({}, { kinds });
    const pairs = kinds.flatMap((kind) => ids.map((id) => [kind, id]));
    expect(
      await Promise.all(pairs.map(([kind, id]) => a.tasks.start(kind, id, { timeout: 1 }))),
    ).not.toContain(false);
    await until(() => a.handled.length === pairs.length);
    expect(a.handled.map(({ kind, id }) => [kind, id]).sort()).toEqual(pairs.sort());
  });

  it('completes the task when the function of run returns, and leaves it running when it throws', async () => {
    const { tasks } = await start();
    await expect(tasks.run('order', '1', LONG, () => Promise.reject(new Error('no')))).rejects.toThrow('no');
    expect(await tasks.status('order', '1')).toBe('running');
    expect(await tasks.run('order', '1', LONG, () => 7)).toBe(7);
    expect(await tasks.status('order', '1')).toBe('completed');
    let ran = false;
    await expect(tasks.run('order', '1', LONG, () => (ran = true))).rejects.toThrow('is completed');
    expect(ran).toBe(false);
  });

  it.each([
    ['cancels', CancelledError, (other: Instance) => other.tasks.cancel('order', '1')],
    ['shortens', TimeoutError, (other: Instance) => other.tasks.extend('order', '1', 50)],
  ])('aborts run when another instance %s the task', async (_, type, act) => {
    const [a, b] = [await start(), await start()];
    let signal: AbortSignal | undefined;
    const outcome = a.tasks
      .run('order', '1', LONG, () => ((signal = currentSignal()), never()))
      .catch((error) => error);
    await until(() => signal);
    await delay(100);
    await act(b);
    // Sooner than the read that makes up for lost notices.
    expect(await Promise.race([outcome, delay(3000, 'late', { ref: false })])).toBeInstanceOf(type);
    expect(signal!.reason).toBe(await outcome);
  });

  it('lets run go on past a deadline that was extended', async () => {
    const [a, b] = [await start(), await start()];
    const work = () => b.tasks.extend('order', '1', '1h').then((won) => sleep(800).then(() => won));
    expect(await a.tasks.run('order', '1', { timeout: 700 }, work)).toBe(true);
  });

  it('fails run if its function returns after the deadline, and compensates', async () => {
    const a = await start();
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 80);
    await expect(a.tasks.run('order', '1', { timeout: 50 }, block)).rejects.toBeInstanceOf(TimeoutError);
    await until(() => a.ids().includes('1'));
  });
}

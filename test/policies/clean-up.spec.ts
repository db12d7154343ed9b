import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  Bulkhead,
  checkTimeout,
  Coalesce,
  currentAttempt,
  currentSignal,
  Fallback,
  Hedge,
  Monitor,
  remainingTime,
  Retryable,
  sleep,
  Timeout,
  TimeoutError,
  withTimeout,
  type TimeboxModuleOptions,
} from 'nestjs-timebox';
import { catchError, firstValueFrom, NEVER, of } from 'rxjs';
import { startApp } from '../support/app.js';
import { appsOnFakeTime, outcomeAfter, pass } from '../support/fake-time.js';

const start = appsOnFakeTime();
/** A wait that knows nothing of scopes. */
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const ignore = () => undefined;

type Body = () => Promise<unknown>;

@Injectable()
class Orders {
  readonly written: string[] = [];

  @Timeout('1h')
  async write(text: string, ms = 0) {
    if (ms) await sleep(ms);
    this.written.push(text);
  }

  @Timeout('1h') syncWrite(text: string): number {
    return this.written.push(text);
  }

  @Timeout('1h') stream() {
    return NEVER;
  }

  @Timeout(100) async once(body: Body) {
    return body();
  }

  @Timeout(100) lookedAhead(body: Body) {
    return body();
  }

  @Retryable({ maxAttempts: 2, delay: 10, jitter: 'none' })
  @Timeout(100)
  async retried(body: Body) {
    return body();
  }

  @Retryable({ maxAttempts: 2, delay: 10, jitter: 'none', maxDuration: 300 })
  @Timeout(100)
  async hurried(body: Body) {
    return body();
  }

  @Retryable({ maxAttempts: 2, delay: 10, jitter: 'none' })
  async around(body: Body) {
    return body();
  }

  @Retryable({ maxAttempts: 2, delay: 10, jitter: 'none' })
  @Timeout(100)
  @Bulkhead({ maxConcurrent: 1 })
  async narrow(body: Body) {
    return body();
  }

  @Hedge({ delay: 50 })
  async hedged(body: Body) {
    return body();
  }

  @Coalesce({ key: () => 'all' })
  @Timeout(500)
  async shared(body: Body) {
    return body();
  }

  @Fallback({ value: 'stand-in' })
  @Timeout(100)
  async covered(body: Body) {
    return body();
  }

  @Timeout('1h') async *rows() {
    try {
      yield 1;
    } finally {
      await this.write('closed');
    }
  }

  /** Fails by the abort, and then needs `ms` to mark the order. */
  async markFailed(ms: number): Promise<never> {
    try {
      return (await sleep('1h')) as never;
    } catch (error) {
      await this.write('failed', ms);
      throw error;
    }
  }
}

const open = (timebox: TimeboxModuleOptions = { cleanUpTimeout: 1000 }) => start(Orders, { timebox });
const refusals = (warnings: string[]) => warnings.filter((line) => line.includes('was refused'));

describe('with cleanUpTimeout', () => {
  const TELLERS: Record<string, (orders: Orders) => unknown> = {
    'a decorated call in flight': (orders) => orders.write('never', 5000),
    'a decorated stream in flight': (orders) => firstValueFrom(orders.stream()),
    'sleep()': () => sleep('1h'),
    'the next decorated call': (orders) => pause(150).then(() => orders.write('never')),
    'the next plain call': (orders) => pause(150).then(() => orders.syncWrite('never')),
    'the next sleep()': () => pause(150).then(() => sleep(1)),
    'checkTimeout()': () => pause(150).then(checkTimeout),
    'a signal read before': () =>
      Promise.all([Promise.resolve(currentSignal()), pause(150)]).then(([it]) => it.throwIfAborted()),
    'a signal read after': () => pause(150).then(() => currentSignal().throwIfAborted()),
  };
  describe.each(['once', 'lookedAhead'] as const)('in %s', (method) => {
    it.each(Object.keys(TELLERS))('a catch block runs after %s has failed', async (name) => {
      const { it: orders, logs } = await open();
      const call = orders[method](async () => {
        try {
          await TELLERS[name](orders);
        } catch (error) {
          await orders.write((error as Error).name, 200);
          await orders.write('second');
        }
      });
      expect(await outcomeAfter(100, call)).toBeInstanceOf(TimeoutError);
      await pass(500);
      expect(orders.written).toEqual(['TimeoutError', 'second']);
      expect(refusals(logs.warn)).toEqual([]);
    });
  });

  it('refuses all the calls that an untold method begins together, and counts them', async () => {
    const { it: orders, metric, logs } = await open();
    const body = () => pause(150).then(() => Promise.allSettled([orders.write('a'), orders.write('b')]));
    await outcomeAfter(500, orders.once(body));
    expect(orders.written).toEqual([]);
    expect(await metric('refused_after_abort_total', { class: 'Orders', method: 'once' })).toBe(2);
    expect(refusals(logs.warn)).toEqual([]);
  });

  it("lets an Observable's error handler clean up at once", async () => {
    const { it: orders } = await open();
    const body = () => firstValueFrom(orders.stream().pipe(catchError(() => of(orders.syncWrite('failed')))));
    await outcomeAfter(100, orders.once(body));
    expect(orders.written).toEqual(['failed']);
  });

  it('lets a generator that rests at a yield run its finally block', async () => {
    const { it: orders } = await open();
    await outcomeAfter(
      200,
      orders.once(() =>
        orders
          .rows()
          .next()
          .then(() => pause(150)),
      ),
    );
    expect(orders.written).toEqual(['closed']);
  });

  it('gives each method of a chain its own clean-up', async () => {
    const { it: orders } = await open();
    const inner = () => withTimeout('1h', () => orders.markFailed(20));
    await outcomeAfter(
      200,
      orders.once(() => inner().finally(() => orders.write('unlocked', 10))),
    );
    expect(orders.written).toEqual(['unlocked', 'failed']);
  });

  it('keeps the scope aborted for the method itself, and gives its calls the time that is left', async () => {
    const { it: orders } = await open();
    const seen: unknown[] = [];
    const look = () => seen.push(currentSignal().aborted, remainingTime());
    const body = async () => {
      await sleep('1h').catch(() => pause(300));
      look();
      seen.push(await sleep(1).catch((error: Error) => error.name));
      expect(checkTimeout).toThrow(TimeoutError);
      await withTimeout('1h', async () => look());
    };
    await outcomeAfter(500, orders.once(body));
    expect(seen).toEqual([true, 0, 'TimeoutError', false, 700]);
  });

  it('cancels clean-up at one shared deadline, refuses all from then on, and says so', async () => {
    const { it: orders, logs } = await open();
    const errors: string[] = [];
    const body = async () => {
      await sleep('1h').catch(ignore);
      for (const text of ['first', 'second', 'third'])
        await orders.write(text, 600).catch((error: Error) => errors.push(error.message));
    };
    await outcomeAfter(1099, orders.once(body));
    expect(errors).toEqual([]);
    await pass(1);
    expect(orders.written).toEqual(['first']);
    expect(errors).toEqual([
      'The clean-up of Orders.once timed out after 1000 ms, while waiting for Orders.write',
      'Orders.once timed out after 100 ms',
    ]);
    expect(refusals(logs.warn)).toEqual([expect.stringMatching(/^Orders.once .* Raise cleanUpTimeout/)]);
  });

  it('gives a call that times out during a clean-up no more than is left of that', async () => {
    const { it: orders } = await open();
    const body = () =>
      sleep('1h').catch(() =>
        pause(800).then(() => orders.once(() => orders.markFailed(150)).catch(() => pause(500))),
      );
    await outcomeAfter(2000, orders.once(body));
    expect(orders.written).toEqual([]);
  });

  it('goes on when the caller has its error, and when that caller is aborted later', async () => {
    const { it: orders } = await open();
    const caller = () => orders.once(() => orders.markFailed(500)).catch(() => sleep('1h'));
    await outcomeAfter(600, withTimeout(200, caller));
    expect(orders.written).toEqual(['failed']);
  });

  it('does not hold up a fallback', async () => {
    const { it: orders } = await open();
    expect(
      await outcomeAfter(
        100,
        orders.covered(() => orders.markFailed(50)),
      ),
    ).toBe('stand-in');
    await pass(50);
    expect(orders.written).toEqual(['failed']);
  });

  it('takes a woven Monitor for no error that the method has had', async () => {
    @Injectable()
    class Watched {
      async wait() {
        await pause(150);
      }
    }
    const weave = [{ classes: 'Watched', use: [Monitor()] }];
    const app = await start(Orders, { providers: [Watched], timebox: { cleanUpTimeout: 1000, weave } });
    const body = () =>
      app.app
        .get(Watched)
        .wait()
        .then(() => app.it.write('paid'))
        .catch(() => app.it.write('failed'));
    await outcomeAfter(200, app.it.once(body));
    expect(app.it.written).toEqual(['failed']);
  });

  it('survives the abort of 5,000 nested calls that retry', async () => {
    const { it: orders } = await open();
    const descend = (left: number): Promise<unknown> =>
      left === 0
        ? orders.markFailed(0)
        : orders.around(async () => (await Promise.resolve(), descend(left - 1)));
    expect(
      await outcomeAfter(
        200,
        orders.once(() => descend(5000)),
      ),
    ).toBeInstanceOf(TimeoutError);
    expect(orders.written).toEqual(['failed']);
  });
});

describe('clean-up never runs beside another attempt', () => {
  /** The first attempt does `first`, and any other pays. */
  function payAfter(orders: Orders, first: Body): Body {
    let attempts = 0;
    return () => (attempts++ === 0 ? first() : orders.write('paid'));
  }

  it.each<[string, (orders: Orders, body: Body) => Promise<unknown>]>([
    ['of its own call', (orders, body) => orders.retried(body)],
    ['that needs its slot', (orders, body) => orders.narrow(body)],
    ['of a call around it', (orders, body) => orders.around(() => orders.once(body))],
    [
      'around a call that passes the error on',
      (orders, body) => orders.around(() => withTimeout('1h', () => orders.once(body))),
    ],
    ['whose limit it has not set', (orders, body) => orders.retried(() => withTimeout('1h', body))],
    ['that has left a shared run', (orders, body) => orders.retried(() => orders.shared(body))],
    ['that has waited for a shared run', (orders, body) => orders.around(() => orders.shared(body))],
  ])('so a retry %s waits for it', async (_name, run) => {
    const { it: orders } = await open();
    expect(
      await outcomeAfter(
        800,
        run(
          orders,
          payAfter(orders, () => orders.markFailed(300)),
        ),
      ),
    ).toBeUndefined();
    expect(orders.written).toEqual(['failed', 'paid']);
  });

  it('waits at most until the deadline of the clean-up', async () => {
    const { it: orders } = await open();
    const call = orders.retried(payAfter(orders, () => sleep('1h').catch(() => pause(5000))));
    expect(await outcomeAfter(1099, call)).toBe('pending');
    expect(await outcomeAfter(1, call)).toBeUndefined();
  });

  it('gives up on time when maxDuration passes during that wait', async () => {
    const { it: orders, metric } = await open();
    const call = orders.hurried(payAfter(orders, () => orders.markFailed(600)));
    expect(await outcomeAfter(300, call)).toBeInstanceOf(TimeoutError);
    await pass(1000);
    expect(orders.written).toEqual(['failed']);
    expect(await metric('retry_stops_total', { method: 'hurried', reason: 'deadline' })).toBe(1);
  });

  it('does not wait for an attempt that has not been told, which then gets no clean-up', async () => {
    const { it: orders, logs } = await open();
    const call = orders.retried(payAfter(orders, () => pause(300).then(() => orders.markFailed(0))));
    expect(await outcomeAfter(110, call)).toBeUndefined();
    await pass(500);
    expect(orders.written).toEqual(['paid']);
    expect(refusals(logs.warn)).toEqual([expect.stringContaining('Another attempt had started')]);
  });

  it('gives none to a call that a replaced attempt has left running', async () => {
    const { it: orders } = await open();
    const both = () =>
      Promise.all([orders.once(() => orders.markFailed(0)), Promise.reject(new Error('down'))]);
    await outcomeAfter(500, orders.around(payAfter(orders, () => withTimeout('1h', both))));
    expect(orders.written).toEqual(['paid']);
  });

  it('gives none to a part of a Promise.all that outlives its aborted method', async () => {
    const { it: orders, logs } = await open();
    const slowPart = () => sleep('1h').catch(() => pause(50).then(() => orders.write('failed')));
    await outcomeAfter(500, orders.retried(payAfter(orders, () => Promise.all([sleep('1h'), slowPart()]))));
    expect(orders.written).toEqual(['paid']);
    expect(refusals(logs.warn)).toEqual([expect.stringContaining('Another attempt had started')]);
  });

  it("leaves alone a timer of a replaced attempt, once the clean-up's time is over", async () => {
    const { it: orders } = await open();
    const first = () => (void pause(1200).then(() => orders.write('timer')), sleep('1h'));
    await outcomeAfter(1500, orders.retried(payAfter(orders, first)));
    expect(orders.written).toEqual(['paid', 'timer']);
  });

  it('gives it to the last attempt', async () => {
    const { it: orders } = await open();
    const body = () => (currentAttempt() === 1 ? pause(500) : orders.markFailed(10));
    await outcomeAfter(600, orders.retried(body));
    expect(orders.written).toEqual(['failed']);
  });

  it("gives none to a hedge's loser", async () => {
    const { it: orders } = await open();
    await outcomeAfter(500, orders.hedged(payAfter(orders, () => orders.markFailed(0))));
    expect(orders.written).toEqual(['paid']);
  });

  it('gives none to a call that times out beside a hedge', async () => {
    const { it: orders } = await open();
    let attempts = 0;
    const body = () =>
      attempts++ === 0 ? orders.once(() => orders.markFailed(0)) : orders.write('paid', 200);
    await outcomeAfter(500, orders.hedged(body));
    expect(orders.written).toEqual(['paid']);
  });

  it('gives it to one of the attempts when a hedged call is aborted as a whole', async () => {
    const { it: orders } = await open();
    await outcomeAfter(
      500,
      orders.once(() => orders.hedged(() => orders.markFailed(0))),
    );
    expect(orders.written).toEqual(['failed']);
  });

  it('starts no hedge beside it', async () => {
    const { it: orders, metric } = await open();
    const first = () => withTimeout(10, () => orders.markFailed(100)).catch(() => pause(200));
    await outcomeAfter(500, orders.hedged(payAfter(orders, first)));
    expect(orders.written).toEqual(['failed']);
    expect(await metric('hedge_skips_total', { reason: 'not_repeatable' })).toBe(1);
  });
});

describe('a shutdown', () => {
  it.each([
    ['waits for a clean-up', 0, 300, ['failed']],
    ['waits for one that begins meanwhile', 50, 300, ['failed']],
    ['cancels one at shutdownTimeout', 0, 600, []],
    ['cancels one that began meanwhile at shutdownTimeout', 50, 460, []],
  ])('%s', async (_name, closesBefore, needs, written) => {
    const { it: orders, close } = await open({ cleanUpTimeout: '10s', shutdownTimeout: 500 });
    await outcomeAfter(
      100 - closesBefore,
      orders.once(() => orders.markFailed(needs)),
    );
    let atClose: string[] | undefined;
    const closed = close().then(() => (atClose = [...orders.written]));
    await pass(500);
    await closed;
    await pass(1000);
    expect([atClose, orders.written]).toEqual([written, written]);
  });

  it('gives none to work that it cancels when its time is up', async () => {
    const { it: orders, close } = await open({ cleanUpTimeout: '10s', shutdownTimeout: 500 });
    withTimeout('1h', () => orders.markFailed(0)).catch(ignore);
    const closed = close();
    await pass(500);
    await closed;
    expect(orders.written).toEqual([]);
  });
});

describe('without cleanUpTimeout', () => {
  it.each([undefined, 0])('(%s) clean-up is refused, counted and logged', async (cleanUpTimeout) => {
    const { it: orders, logs, metric } = await open({ cleanUpTimeout });
    const refused = () => metric('refused_after_abort_total', { class: 'Orders', method: 'once' });
    expect(await refused()).toBe(0);
    await outcomeAfter(
      500,
      orders.once(() => orders.markFailed(0)),
    );
    expect(orders.written).toEqual([]);
    expect(await refused()).toBe(1);
    expect(refusals(logs.warn)).toEqual([expect.stringMatching(/^Orders.once .*cleanUpTimeout.*detach\(\)/)]);
  });

  it('a retry waits for nothing', async () => {
    const { it: orders } = await open({});
    const body = () =>
      currentAttempt() === 1 ? sleep('1h').catch(() => pause(5000)) : Promise.resolve('paid');
    expect(await outcomeAfter(110, orders.retried(body))).toBe('paid');
  });
});

it.each([
  ['cleanUpTimeout', -1],
  ['cleanUpTimeout', 'soon'],
  ['cleanUpTimeout', Infinity],
  ['cleanUpTimeout', true],
  ['idempotencyHeader', ''],
  ['idempotencyHeader', 'Idempotency Key'],
  ['idempotencyHeader', true],
])('the boot stops for %s: %p', async (option, value) => {
  await expect(startApp({ timebox: { [option]: value } })).rejects.toThrow(
    `TimeboxModule.forRoot(): ${option} must be`,
  );
});

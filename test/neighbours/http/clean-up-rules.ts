import assert from 'node:assert/strict';
import { it, type TestContext } from 'node:test';
import { MAY_HANG } from '../support/twins.js';
import { CLEAN_UP, startOrders } from './orders.js';
import { failure } from './scopes.js';
import type { Send, Sender } from './senders.js';

export interface Arrival {
  name: string;
  /** The ms that the server was told it has. */
  timeLeft: number;
  closed: Promise<unknown>;
}

/** A client and its server, which leaves the first request named in `hang` unanswered and answers others "ok". */
export interface Peer {
  send: Send;
  /** The names of the requests that the server has had. */
  seen(): string[];
  arrival(name: string): Promise<Arrival>;
}

export interface PeerOptions {
  hang?: string[];
  retries?: number;
  propagate?: boolean;
}

/** 'failed', or the body. */
export const outcome = (work: Promise<unknown>) => work.catch(() => 'failed');

/** The tests that every client must pass. Its requests are named `reserve`, `pay` and `release`. */
export function cleanUpRules(
  connect: (t: TestContext, options: PeerOptions) => Promise<Peer>,
  { canRetry, stopsAtAbort, carriesNoDeadline }: Omit<Sender, 'connect'> = {},
): void {
  const test = (title: string, fn: (t: TestContext) => Promise<void>) => void it(title, MAY_HANG, fn);

  /** Pays until the limit passes, and then runs `cleanUp` in a catch block. */
  async function cutPayment<T>(
    orders: Awaited<ReturnType<typeof startOrders>>,
    peer: Peer,
    cleanUp: () => Promise<T>,
  ) {
    const { ended } = orders.place(async () => {
      try {
        return await peer.send('pay');
      } catch {
        return await cleanUp();
      }
    });
    const { closed } = await peer.arrival('pay');
    orders.passLimit();
    await closed;
    return ended;
  }

  test("fails the request in flight, and sends the catch block's", async (t) => {
    const [orders, peer] = [await startOrders(t), await connect(t, { hang: ['pay'] })];
    assert.equal(await cutPayment(orders, peer, () => peer.send('release')), 'ok');
    assert.deepEqual(peer.seen(), ['pay', 'release']);
    assert.deepEqual(orders.logs, []);
    assert.equal(await orders.refusals(), 0);
  });

  for (const [title, before] of [
    ['with nothing in flight', []],
    ['after a response that was read to its end', ['reserve']],
  ] as const) {
    test(`${title}, refuses the first request and sends the next`, async (t) => {
      const [orders, peer] = [await startOrders(t), await connect(t, {})];
      const { ended } = orders.place(async (timedOut) => {
        for (const name of before) await peer.send(name);
        setImmediate(orders.passLimit);
        await timedOut;
        return [await outcome(peer.send('pay')), await outcome(peer.send('release'))];
      });
      assert.deepEqual(await ended, ['failed', 'ok']);
      assert.deepEqual(peer.seen(), [...before, 'release']);
      assert.deepEqual(orders.logs, []);
      assert.equal(await orders.refusals(), 1);
    });
  }

  for (const where of ['the catch block', 'a decorated call']) {
    test(`does not send a request that was cut again from ${where}`, async (t) => {
      const [orders, peer] = [await startOrders(t), await connect(t, { hang: ['pay'] })];
      const both = async () => [await outcome(peer.send('pay')), await outcome(peer.send('release'))];
      const cleanUp = where === 'the catch block' ? both : () => orders.undo(both);
      assert.deepEqual(await cutPayment(orders, peer, cleanUp), ['failed', 'ok']);
      assert.deepEqual(peer.seen(), ['pay', 'release']);
      assert.match(orders.logs.join(), /^Orders\.place .* same method and URL/);
      assert.equal(await orders.refusals(), 1);
    });
  }

  test('does not send a request that was refused again', async (t) => {
    const [orders, peer] = [await startOrders(t), await connect(t, {})];
    const { ended } = orders.place(async (timedOut) => {
      await timedOut;
      const pay = () => outcome(peer.send('pay'));
      return [await pay(), await pay(), await orders.undo(pay), await peer.send('release')];
    });
    orders.passLimit();
    assert.deepEqual(await ended, ['failed', 'failed', 'failed', 'ok']);
    assert.deepEqual(peer.seen(), ['release']);
  });

  test("closes the clean-up's request at its deadline, and refuses what follows", async (t) => {
    const [orders, peer] = [await startOrders(t), await connect(t, { hang: ['pay', 'release'] })];
    const ended = cutPayment(orders, peer, async () => [
      await outcome(peer.send('release')),
      await outcome(peer.send('reserve')),
    ]);
    const { closed } = await peer.arrival('release');
    orders.passLimit();
    await closed;
    assert.deepEqual(await ended, ['failed', 'failed']);
    assert.deepEqual(peer.seen(), ['pay', 'release']);
    assert.match(orders.logs[0], /^The clean-up of Orders\.place timed out/);
  });

  for (const where of carriesNoDeadline ? [] : ['the catch block', 'a decorated call']) {
    test(`tells the server the clean-up's remaining time from ${where}`, async (t) => {
      const [orders, peer] = [await startOrders(t), await connect(t, { hang: ['pay'], propagate: true })];
      const release = () => peer.send('release');
      await cutPayment(orders, peer, where === 'the catch block' ? release : () => orders.undo(release));
      const { timeLeft } = await peer.arrival('release');
      assert.equal(Math.round(timeLeft / CLEAN_UP), 1, `${timeLeft} ms`);
    });
  }

  test('without cleanUpTimeout, refuses the clean-up, logs it and counts it', async (t) => {
    const [orders, peer] = [await startOrders(t, {}), await connect(t, { hang: ['pay'] })];
    assert.equal(await cutPayment(orders, peer, () => outcome(peer.send('release'))), 'failed');
    assert.deepEqual(peer.seen(), ['pay']);
    assert.equal(orders.logs.length, 1);
    assert.match(orders.logs[0], /^Orders\.place .*cleanUpTimeout.*detach/);
    assert.equal(await orders.refusals(), 1);
  });

  if (!canRetry) return;
  const retries = stopsAtAbort ? 0 : 1;

  test("does not send the client's own retry of a request that was cut", async (t) => {
    const [orders, peer] = [await startOrders(t), await connect(t, { hang: ['pay'], retries: 1 })];
    assert.equal(await cutPayment(orders, peer, () => peer.send('release')), 'ok');
    assert.deepEqual(peer.seen(), ['pay', 'release']);
    assert.equal(await orders.refusals(), retries);
  });

  test("does not send the client's own retry of a request that was refused", async (t) => {
    const [orders, peer] = [await startOrders(t), await connect(t, { retries: 1 })];
    const { ended } = orders.place(async (timedOut) => {
      await timedOut;
      return [await outcome(peer.send('pay')), await peer.send('release')];
    });
    orders.passLimit();
    assert.deepEqual(await ended, ['failed', 'ok']);
    assert.deepEqual(peer.seen(), ['release']);
    assert.equal(await orders.refusals(), 1 + retries);
  });

  for (const options of [{ cleanUpTimeout: CLEAN_UP }, {}]) {
    const title = options.cleanUpTimeout ? 'with' : 'without';
    test(`${title} cleanUpTimeout, does not send its own retry after the method has ended`, async (t) => {
      const [orders, peer] = [await startOrders(t, options), await connect(t, { hang: ['pay'], retries: 1 })];
      let paid!: Promise<unknown>;
      // The first failure ends the method, while the client still waits to retry.
      const { ended } = orders.place((timedOut) =>
        Promise.all([(paid = peer.send('pay')), timedOut.then((error) => Promise.reject(error))]),
      );
      await peer.arrival('pay');
      orders.passLimit();
      await failure(ended);
      assert.equal(await outcome(paid), 'failed');
      assert.deepEqual(peer.seen(), ['pay']);
    });
  }
}

import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { after, before, describe, it, type TestContext } from 'node:test';
import got from 'got';
import { scopedFetch } from 'nestjs-timebox/http';
import { eventually } from '../../support/eventually.js';
import { serveHttp } from '../support/loopback-http.js';
import { MAY_HANG } from '../support/twins.js';
import { cleanUpRules, outcome, type Arrival } from './clean-up-rules.js';
import { CLEAN_UP, startOrders } from './orders.js';
import { bind } from './scopes.js';
import { nameIn, SENDERS } from './senders.js';

/** The first request of a name in `hang` gets no answer, and that of one in `drip` half a body. */
async function serve(t: TestContext, hang: string[] = [], drip: string[] = []) {
  const arrivals: Arrival[] = [];
  const find = (name: string) => arrivals.find((arrival) => arrival.name === name);
  const url = await serveHttp(t, ({ url, headers, socket }, response) => {
    const name = nameIn(url);
    const isFirst = !find(name);
    const closed = new Promise((resolve) => socket.once('close', resolve));
    arrivals.push({ name, closed, timeLeft: Number(headers['x-timeout-ms']) });
    response.setHeader('content-type', 'text/plain');
    if (isFirst && drip.includes(name)) response.write('half');
    else if (!isFirst || !hang.includes(name)) response.end('ok');
  });
  return {
    url,
    seen: () => arrivals.map(({ name }) => name),
    arrival: (name: string) => eventually(() => find(name)),
  };
}

for (const [name, sender] of Object.entries(SENDERS)) {
  describe(name, () => {
    let undo: (() => void) | undefined;
    before(() => void (undo = sender.prepare?.()));
    after(() => undo?.());

    cleanUpRules(async (t, { hang, retries = 0, propagate }) => {
      const server = await serve(t, hang);
      if (propagate || !sender.bindsItself) bind(t, { propagateTo: propagate ? [server.url] : [] });
      return { ...server, send: sender.connect(server.url, retries) };
    }, sender);

    it("fails a body that is half read, and sends the catch block's request", MAY_HANG, async (t) => {
      if (!sender.bindsItself) bind(t);
      const [orders, server] = [await startOrders(t), await serve(t, [], ['pay'])];
      const send = sender.connect(server.url, 1);
      const { ended } = orders.place(async () => [await outcome(send('pay')), await send('release')]);
      await server.arrival('pay');
      // By the end of this one the client has had the first half.
      await send('reserve');
      orders.passLimit();
      assert.deepEqual(await ended, ['failed', 'ok']);
      assert.deepEqual(server.seen(), ['pay', 'reserve', 'release']);
    });
  });
}

for (const [name, send] of [
  ['fetch', (url: string, init?: RequestInit) => fetch(url, init)],
  ['scopedFetch', scopedFetch],
] as const) {
  describe(`${name}, with cleanUpTimeout`, () => {
    const test = (title: string, fn: (t: TestContext) => Promise<void>) =>
      void it(title, MAY_HANG, (t) => (name === 'fetch' && bind(t), fn(t)));
    const read = (url: string, init?: RequestInit) => outcome(send(url, init).then((body) => body.text()));

    test('sends another method to the URL that was cut', async (t) => {
      const [orders, server] = [await startOrders(t), await serve(t, ['order'])];
      const url = `${server.url}/order`;
      const { ended } = orders.place(async () => [
        await read(url, { method: 'PUT' }),
        await read(url, { method: 'put' }),
        await read(url, { method: 'DELETE' }),
      ]);
      await server.arrival('order');
      orders.passLimit();
      assert.deepEqual(await ended, ['failed', 'failed', 'ok']);
    });

    test('refuses the first request after a response whose body is never read', async (t) => {
      const [orders, { url }] = [await startOrders(t), await serve(t)];
      const { ended } = orders.place(async (timedOut) => {
        const { status } = await send(`${url}/reserve`);
        setImmediate(orders.passLimit);
        await timedOut;
        return [status, await read(`${url}/pay`), await read(`${url}/release`)];
      });
      assert.deepEqual(await ended, [200, 'failed', 'ok']);
    });

    for (const [title, readBody] of Object.entries<(response: Response) => Promise<unknown>>({
      'text()': (response) => response.text(),
      'a reader': (response) => response.body!.getReader().read(),
      'a loop': (response) => text(response.body as never),
    })) {
      test(`sends the catch block's request when a body fails ${title} after the abort`, async (t) => {
        const [orders, { url }] = [await startOrders(t), await serve(t)];
        const { ended } = orders.place(async (timedOut) => {
          const response = await send(`${url}/pay`);
          setImmediate(orders.passLimit);
          await timedOut;
          return [await outcome(readBody(response)), await read(`${url}/release`)];
        });
        assert.deepEqual(await ended, ['failed', 'ok']);
      });
    }
  });
}

for (const options of [{ cleanUpTimeout: CLEAN_UP }, {}]) {
  const title = options.cleanUpTimeout ? 'with' : 'without';
  it(`${title} cleanUpTimeout, got does not ask again for a body that was cut`, MAY_HANG, async (t) => {
    bind(t);
    const [orders, server] = [await startOrders(t, options), await serve(t, [], ['pay'])];
    let retries = 0;
    const { ended } = orders.place(() =>
      outcome(
        got(`${server.url}/pay`, {
          retry: { backoffLimit: 10, noise: 0 },
          hooks: { beforeRetry: [() => void retries++] },
        })
          .on('downloadProgress', ({ transferred }) => transferred && !retries && passLimit())
          .text(),
      ),
    );
    // From outside the scope, as the limit's own timer does.
    let passLimit!: () => void;
    await new Promise<void>((resolve) => (passLimit = resolve));
    orders.passLimit();
    assert.equal(await ended, 'failed');
    assert.deepEqual(server.seen(), ['pay']);
    assert.equal(retries, 1);
  });
}

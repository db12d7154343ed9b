import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import type { InterceptingListener, Interceptor, Metadata } from '@grpc/grpc-js';
import { withTimeout } from 'nestjs-timebox';
import { scopeInterceptor } from 'nestjs-timebox/grpc';
import { abortable } from '../support/abortable.js';
import { MAY_HANG } from '../support/twins.js';
import { grpc } from './grpc-js.js';
import { ask, serveStock } from './stock.js';

const { InterceptingCall, propagate, status } = grpc;

/** Repeats a failed call once, whatever its status. `events` has 'failed', and 'retried' with the second status. */
function retrying(backoff: () => unknown = () => undefined) {
  const events = new EventEmitter();
  const interceptor: Interceptor = (options, nextCall) => {
    async function repeat(metadata: Metadata, listener: InterceptingListener) {
      events.emit('failed');
      await backoff();
      // The timer for a deadline would keep the process alive on grpc-js 1.8.0.
      const retry = nextCall({ ...options, deadline: Infinity });
      retry.start(metadata, {
        onReceiveMessage: (message) => listener.onReceiveMessage(message),
        onReceiveStatus: (last) => (events.emit('retried', last.code), listener.onReceiveStatus(last)),
      });
      retry.sendMessage({});
      retry.halfClose();
      retry.startRead();
    }
    return new InterceptingCall(nextCall(options), {
      start: (metadata, listener, next) =>
        next(metadata, {
          onReceiveMessage: () => undefined,
          onReceiveStatus: () => void repeat(metadata, listener),
        }),
    });
  };
  return { interceptor, events };
}

type Stock = Awaited<ReturnType<typeof serveStock>>;

/** Makes a round trip on the same connection, and gives the number of calls that the server had before it. */
async function callsSoFar(stock: Stock): Promise<number> {
  const marker = stock
    .connect([])
    .chat()
    .on('error', () => undefined);
  for (let index = 0; ; index++)
    if ((await stock.arrival(index)).call.getPath().endsWith('Chat')) return (marker.cancel(), index);
}

for (const rpc of ['get', 'watch', 'collect'] as const) {
  describe(`a retrying interceptor after scopeInterceptor, and ${rpc}()`, MAY_HANG, () => {
    it('retries while the scope lives', async (t) => {
      const stock = await serveStock(t);
      const client = stock.connect([scopeInterceptor, retrying().interceptor]);
      const result = withTimeout('1m', () => ask(client, rpc));
      (await stock.arrival()).fail(status.UNAVAILABLE);
      (await stock.arrival(1)).answer('7');
      assert.equal(await result, '7');
    });

    for (const moment of ['the first attempt', 'the backoff']) {
      it(`sends nothing after an abort during ${moment}`, async (t) => {
        const stock = await serveStock(t, ({ fail }) => stock.arrivals.length === 2 && fail(status.ABORTED));
        const { interceptor, events } = retrying(() => result.catch(() => undefined));
        const { result, abort } = abortable(() => ask(stock.connect([scopeInterceptor, interceptor]), rpc));
        const { fail } = await stock.arrival();
        if (moment === 'the backoff') await (fail(status.UNAVAILABLE), once(events, 'failed'));
        const retried = once(events, 'retried');
        abort();
        await assert.rejects(result, { code: status.CANCELLED });
        assert.deepEqual(await retried, [status.CANCELLED]);
        assert.equal(await callsSoFar(stock), 1);
      });
    }

    it('cancels a retry that is in flight', async (t) => {
      const stock = await serveStock(t);
      const { result, abort } = abortable(() =>
        ask(stock.connect([scopeInterceptor, retrying().interceptor]), rpc),
      );
      (await stock.arrival()).fail(status.UNAVAILABLE);
      const { cancelled } = await stock.arrival(1);
      abort();
      await assert.rejects(result, { code: status.CANCELLED });
      await cancelled;
    });
  });
}

describe("scopeInterceptor and a service config's retryPolicy", MAY_HANG, () => {
  it('sends nothing after an abort during the backoff', async (t) => {
    const backoff = 200;
    const stock = await serveStock(t);
    const retryPolicy = {
      maxAttempts: 2,
      initialBackoff: '1s',
      maxBackoff: '1s',
      backoffMultiplier: 1,
      retryableStatusCodes: [status.UNAVAILABLE],
    };
    const config = {
      loadBalancingConfig: [],
      methodConfig: [{ name: [{ service: 'shop.Stock' }], retryPolicy }],
    };
    const client = stock.connect([scopeInterceptor], { 'grpc.service_config': JSON.stringify(config) });
    const { result, abort } = abortable(() => ask(client, 'watch'));
    const metadata = new grpc.Metadata();
    metadata.set('grpc-retry-pushback-ms', String(backoff));
    (await stock.arrival()).call.emit('error', { code: status.UNAVAILABLE, metadata });
    // Nothing tells when the backoff begins or ends. An abort that misses it must send nothing either.
    await delay(backoff / 4);
    abort();
    await assert.rejects(result, { code: status.CANCELLED });
    const before = await callsSoFar(stock);
    await delay(backoff);
    assert.equal(stock.arrivals.length, before + 1);
  });
});

describe("scopeInterceptor and a call's parent", MAY_HANG, () => {
  for (const [flags, passesDeadline, passesCancel] of [
    [undefined, true, true],
    [propagate.DEADLINE, true, false],
    [propagate.CANCELLATION, false, true],
  ] as const) {
    it(`passes on what the propagate_flags ${flags} ask for`, async (t) => {
      const stock = await serveStock(t);
      const { result: started, abort } = abortable(async () => stock.connect().get({}, () => undefined));
      await started;
      const parent = await stock.arrival();
      const options = { parent: parent.call, propagate_flags: flags };
      const result = withTimeout('1h', () => ask(stock.connect(), 'get', options)).catch(({ code }) => code);
      const child = await stock.arrival(1);
      assert.equal(child.deadline < Date.now() + 120_000, passesDeadline);
      abort();
      await parent.cancelled;
      child.answer('7');
      assert.equal(await result, passesCancel ? status.CANCELLED : '7');
    });
  }

  it("lets a later interceptor read the parent's metadata, which is empty if the call has no parent", async (t) => {
    const stock = await serveStock(t, ({ answer }) => answer('7'));
    const users: unknown[] = [];
    const reading: Interceptor = (options, nextCall) =>
      new InterceptingCall(nextCall(options), {
        start(metadata, listener, next) {
          users.push(options.parent?.metadata.get('user')[0]);
          next(metadata, listener);
        },
      });
    const metadata = new grpc.Metadata();
    metadata.set('user', 'ann');
    const parent = Object.assign(new EventEmitter(), { metadata, getDeadline: () => Infinity }) as any;
    const client = stock.connect([scopeInterceptor, reading]);
    for (const options of [{ parent }, {}]) await withTimeout('1m', () => ask(client, 'get', options));
    assert.deepEqual(users, ['ann', undefined]);
  });
});

import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { describe, it } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import type { Interceptor } from '@grpc/grpc-js';
import { Logger } from '@nestjs/common';
import {
  currentSignal,
  isTransient,
  remainingTime,
  Retryable,
  TimeboxConfigError,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import { scopeInterceptor } from 'nestjs-timebox/grpc';
import { abortable } from '../support/abortable.js';
import { MAY_HANG } from '../support/twins.js';
import { grpc } from './grpc-js.js';
import { ask, RPCS, serveStock } from './stock.js';

const { connectivityState, InterceptingCall, status } = grpc;

const secondsTo = (deadline: number) => Math.round((deadline - Date.now()) / 10_000) * 10;

for (const rpc of RPCS) {
  describe(`scopeInterceptor and ${rpc}()`, MAY_HANG, () => {
    it('gives the answer, and sends the deadline unless the response is a stream', async (t) => {
      const stock = await serveStock(t);
      const result = withTimeout('1m', () => ask(stock.connect(), rpc));
      const arrival = await stock.arrival();
      assert.equal(secondsTo(arrival.deadline), rpc === 'get' || rpc === 'collect' ? 60 : Infinity);
      arrival.answer('7');
      assert.equal(await result, '7');
    });

    it('cancels at the server, and fails with the reason as its cause', async (t) => {
      const stock = await serveStock(t);
      let signal!: AbortSignal;
      const { result, abort } = abortable(() => ((signal = currentSignal()), ask(stock.connect(), rpc)));
      const { cancelled } = await stock.arrival();
      abort();
      await assert.rejects(result, { code: status.CANCELLED, cause: signal.reason });
      await cancelled;
    });

    it('sends nothing from a scope that has aborted', async (t) => {
      const stock = await serveStock(t);
      const client = stock.connect();
      const { result, abort } = abortable(() => once(currentSignal(), 'abort').then(() => ask(client, rpc)));
      abort();
      await assert.rejects(result, { code: status.CANCELLED });
      assert.equal(client.getChannel().getConnectivityState(false), connectivityState.IDLE);
    });

    it('leaves a call outside a scope alone', async (t) => {
      const stock = await serveStock(t);
      const result = ask(stock.connect(), rpc);
      const arrival = await stock.arrival();
      assert.equal(arrival.deadline, Infinity);
      arrival.fail(status.NOT_FOUND);
      await assert.rejects(result, { code: status.NOT_FOUND });
    });
  });
}

describe('scopeInterceptor', MAY_HANG, () => {
  for (const [limit, own, sent] of [
    ['1m', 30, 30],
    ['1m', 90, 60],
    ['30d', Infinity, Infinity],
  ] as const) {
    it(`sends ${sent} s for a limit of ${limit} and a call's own ${own} s`, async (t) => {
      const stock = await serveStock(t);
      const deadline = own === Infinity ? own : new Date(Date.now() + own * 1000);
      const options = { deadline, interceptors: [scopeInterceptor] };
      const result = withTimeout(limit, () => ask(stock.connect([]), 'get', options));
      const arrival = await stock.arrival();
      assert.equal(secondsTo(arrival.deadline), sent);
      arrival.answer('7');
      await result;
    });
  }

  it("gives a TimeoutError although grpc-js's timer fires first", async (t) => {
    const client = (await serveStock(t)).connect([
      scopeInterceptor,
      (options, next) => new InterceptingCall(next({ ...options, deadline: Number(options.deadline) - 5 })),
    ]);
    for (let round = 0; round < 20; round++) {
      await assert.rejects(
        withTimeout(20, () => ask(client, 'get')),
        TimeoutError,
      );
    }
  });

  it('passes on a DEADLINE_EXCEEDED that comes while the scope has time', async (t) => {
    const client = (await serveStock(t)).connect();
    const result = withTimeout('1m', () => ask(client, 'get', { deadline: Date.now() }));
    await assert.rejects(result, { code: status.DEADLINE_EXCEEDED });
  });

  it('cancels a call whose scope aborts before grpc-js has opened its stream', async (t) => {
    const stock = await serveStock(t);
    const client = stock.connect();
    const roundTrip = async () => {
      const result = ask(client, 'get');
      for (let index = stock.arrivals.length; ; index++) {
        const arrival = await stock.arrival(index);
        if (arrival.deadline === Infinity) return (arrival.answer('7'), result);
      }
    };
    await roundTrip();
    abortable(() => ask(client, 'get')).abort();
    await roundTrip();
    await Promise.all(stock.arrivals.map(({ cancelled }) => cancelled));
  });

  it('ends a call that a later interceptor has yet to start', async (t) => {
    const waiting: Interceptor = (options, next) => new InterceptingCall(next(options), { start() {} });
    const client = (await serveStock(t)).connect([scopeInterceptor, waiting]);
    const { result, abort } = abortable(() => ask(client, 'get'));
    await turn();
    abort();
    await assert.rejects(result, { code: status.CANCELLED });
  });

  for (const interceptors of [[], [scopeInterceptor]]) {
    const client = interceptors.length > 0 ? 'with it' : 'without it';
    it(`shows the server the end of an upload, and only then the cancel, after cancel() ${client}`, async (t) => {
      const stock = await serveStock(t);
      const { result, abort } = abortable(async () => stock.connect(interceptors).collect(() => undefined));
      t.after(abort);
      const upload = await result;
      upload.write({});
      const { call, cancelled } = await stock.arrival();
      const cancelledAtEnd = once(call, 'end').then(() => call.cancelled);
      await once(call, 'data');
      upload.cancel();
      assert.equal(await cancelledAtEnd, false);
      await cancelled;
    });
  }

  it('lets go of the scope when the call ends', async (t) => {
    const stock = await serveStock(t);
    let cancels = 0;
    const counting: Interceptor = (options, next) =>
      new InterceptingCall(next(options), { cancel: (go) => (cancels++, go()) });
    const { result, abort } = abortable(() => ask(stock.connect([scopeInterceptor, counting]), 'get'));
    (await stock.arrival()).answer('7');
    await result;
    abort();
    assert.equal(cancels, 0);
  });

  it('leaves no timer for the deadline when the call ends', async (t) => {
    const client = (await serveStock(t, ({ answer }) => answer('7'))).connect();
    const timers = () => process.getActiveResourcesInfo().filter((name) => name === 'Timeout').length;
    await ask(client, 'get');
    const before = timers();
    for (let round = 0; round < 20; round++) await withTimeout('1m', () => ask(client, 'get'));
    assert.ok(timers() < before + 10);
  });

  it('says what to pass when it is called as a factory, or with a client', async (t) => {
    const client = (await serveStock(t)).connect();
    for (const args of [[], [client], [{}, () => undefined]]) {
      assert.throws(
        () => Reflect.apply(scopeInterceptor, undefined, args),
        (error) => error instanceof TimeboxConfigError && error.message.includes('[scopeInterceptor]'),
      );
    }
  });
});

describe('scopeInterceptor and bystanders', MAY_HANG, () => {
  const timeLeftInCallback = (client: any) =>
    new Promise<number>((resolve, reject) =>
      client.get({}, (error: Error | null) => (error ? reject(error) : resolve(remainingTime()))),
    );

  for (const [opener, other] of [
    ['with', 'with'],
    ['with', 'without'],
    ['without', 'with'],
  ]) {
    it(`a client ${other} it gets nothing of the scope in which one ${opener} it connected`, async (t) => {
      const stock = await serveStock(t);
      const connect = (kind: string) => stock.connect(kind === 'with' ? [scopeInterceptor] : []);
      const { abort } = abortable(() => ask(connect(opener), 'watch'));
      await stock.arrival();
      const result = timeLeftInCallback(connect(other));
      const arrival = await stock.arrival(1);
      arrival.answer('7');
      assert.equal(await result.finally(abort), Infinity);
    });
  }

  it("a call outlives the scope that connected, and answers in its caller's context", async (t) => {
    const stock = await serveStock(t);
    const client = stock.connect();
    const user = new AsyncLocalStorage<string>();
    const first = user.run('ann', () => abortable(() => ask(client, 'get')));
    const { cancelled } = await stock.arrival();
    const second = user.run('bob', () =>
      withTimeout('1h', () => {
        const signal = currentSignal();
        return new Promise((resolve) =>
          client.get({}, (error: unknown) => resolve([error, user.getStore(), currentSignal() === signal])),
        );
      }),
    );
    const arrival = await stock.arrival(1);
    first.abort();
    await cancelled;
    arrival.answer('7');
    assert.deepEqual(await second, [null, 'bob', true]);
  });

  it("a caller that shares another's cancelled call tries again", async (t) => {
    const stock = await serveStock(t);
    const client = stock.connect();
    let pending: Promise<string> | undefined;
    const shared = () => (pending ??= ask(client, 'get').finally(() => (pending = undefined)));
    class Levels {
      @Retryable({ retryOn: isTransient })
      async get() {
        return shared();
      }
    }
    const first = abortable(shared);
    const second = new Levels().get();
    await stock.arrival();
    first.abort();
    (await stock.arrival(1)).answer('7');
    assert.equal(await second, '7');
  });

  for (const rpc of ['watch', 'chat']) {
    it(`a cancelled ${rpc}() with no 'error' listener is logged, and the process lives`, async (t) => {
      const warn = t.mock.method(Logger.prototype, 'warn', () => undefined);
      const stock = await serveStock(t);
      const { abort } = abortable(async () => void stock.connect()[rpc]({}));
      const { cancelled } = await stock.arrival();
      abort();
      await cancelled;
      assert.match(String(warn.mock.calls[0].arguments[0]), /Give the stream an 'error' listener/);
    });
  }
});

import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { CancelledError, currentSignal } from 'nestjs-timebox';
import { interval, map, finalize } from 'rxjs';
import { until } from '../nest.js';
import { ok, replyOf } from './client.js';
import { METHODS, SERVER_STREAM, UNARY, type Work } from './methods.js';
import { HOSTS, MAY_HANG, serve, twins, type ServerOptions } from './server.js';

/** Cancels a call whose handler is running. Returns the handler's signal, once the server has heard. */
async function cancelled(t: TestContext, options: ServerOptions) {
  let signal: AbortSignal | undefined;
  let heard = false;
  const work: Work = (call) => {
    signal = currentSignal();
    call.once('cancelled', () => (heard = true));
    return new Promise(() => {});
  };
  const { open } = await serve(t, { ...options, work });
  const { stream } = open();
  stream.end({ text: 'one' });
  await until(() => signal);
  stream.cancel();
  await until(() => heard);
  await delay(10);
  return signal!;
}

for (const host of HOSTS) {
  describe(`a caller that cancels, in ${host}`, () => {
    for (const method of host === 'a microservice' ? METHODS : [UNARY]) {
      it(`aborts ${method.name} under abortOnDisconnect: true`, MAY_HANG, async (t) => {
        const signal = await cancelled(t, { host, method, timebox: { abortOnDisconnect: true } });
        assert.ok(signal.reason instanceof CancelledError);
      });

      it(`does not abort ${method.name} under abortOnDisconnect: false`, MAY_HANG, async (t) => {
        const signal = await cancelled(t, { host, method, timebox: { abortOnDisconnect: false } });
        assert.equal(signal.aborted, false);
      });

      it(`does not abort ${method.name} by default`, MAY_HANG, async (t) => {
        assert.equal((await cancelled(t, { host, method })).aborted, false);
      });
    }

    twins("unsubscribes from a server stream's Observable", {}, async (t, timebox) => {
      const teardown = t.mock.fn();
      const handler = () =>
        interval(5).pipe(
          map(() => ({ text: 'tick' })),
          finalize(teardown),
        );
      const { open } = await serve(t, { host, timebox, method: SERVER_STREAM, handler });
      const { stream, ended } = open();
      stream.once('data', () => stream.cancel()).end({});

      assert.equal((await ended).code, 'CANCELLED');
      await until(() => teardown.mock.callCount() === 1);
    });
  });
}

// grpc-js emits 'cancelled' when any call is over.
for (const method of METHODS) {
  it(`${method.name} that has answered is not aborted afterwards`, MAY_HANG, async (t) => {
    let signal: AbortSignal | undefined;
    const work = () => ((signal = currentSignal()), 'done');
    const { ask } = await serve(t, { method, work, timebox: { abortOnDisconnect: true } });
    assert.deepEqual(replyOf(await ask()), ok('done'));
    await delay(10);
    assert.equal(signal?.aborted, false);
  });
}

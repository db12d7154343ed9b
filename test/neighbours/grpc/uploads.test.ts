import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Duplex, Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { describe, it } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { currentSignal, TimeoutError, withTimeout } from 'nestjs-timebox';
import { scopeInterceptor } from 'nestjs-timebox/grpc';
import { abortable } from '../support/abortable.js';
import { MAY_HANG } from '../support/twins.js';
import { grpc } from './grpc-js.js';
import { ask, endingOf, serveStock } from './stock.js';

const { InterceptingCall, status } = grpc;
const ignore = () => undefined;

/** More than grpc-js buffers for a call, and than a server takes in without reading. */
const LARGE = { text: 'x'.repeat(2 * 1024 * 1024) };

function* endless(note: object) {
  for (;;) yield note;
}

for (const rpc of ['collect', 'chat'] as const) {
  /** It has what grpc-js asks for and no more: a callback, or an 'error' listener if the responses are a stream. */
  const open = (client: any, onError: (error: any) => void = ignore) =>
    rpc === 'collect' ? client.collect(onError) : client.chat().on('error', onError);

  describe(`an upload to ${rpc}()`, () => {
    it('arrives whole through pipeline() when nothing aborts', MAY_HANG, async (t) => {
      const stock = await serveStock(t);
      const notes = Array.from({ length: 50 }, (_, index) => ({ text: String(index) }));
      const sent = withTimeout('1m', () => pipeline(Readable.from(notes), open(stock.connect())));
      const { call, answer } = await stock.arrival();
      const received: unknown[] = [];
      await once(
        call.on('data', (note: unknown) => received.push(note)),
        'end',
      );
      answer('7');
      await sent;
      assert.deepEqual(received, notes);
    });

    for (const when of ['at once', 'after the call has failed']) {
      it(`fails a pipeline() that begins ${when} in an aborted scope`, MAY_HANG, async (t) => {
        const client = (await serveStock(t)).connect();
        const source = Readable.from(endless({}));
        let signal!: AbortSignal;
        const { result, abort } = abortable(async () => {
          await once((signal = currentSignal()), 'abort');
          const upload = open(client);
          if (when !== 'at once') await turn();
          await pipeline(source, upload);
        });
        abort();
        await assert.rejects(result, { code: status.CANCELLED, cause: signal.reason });
        assert.equal(source.destroyed, true);
      });
    }

    for (const before of ['is open', 'has been failed by the server']) {
      it(
        `fails a pipeline() that is aborted under back-pressure, when the call ${before}`,
        MAY_HANG,
        async (t) => {
          const stock = await serveStock(t);
          let upload!: Writable;
          const { result, abort } = abortable(() =>
            pipeline(Readable.from(endless(LARGE)), (upload = open(stock.connect()))),
          );
          const { fail } = await stock.arrival();
          assert.equal(upload.writableNeedDrain, true);
          if (before !== 'is open') {
            fail(status.NOT_FOUND);
            await new Promise((resolve) => upload.once('status', resolve));
          }
          abort();
          const code = before !== 'is open' && rpc === 'chat' ? status.NOT_FOUND : status.CANCELLED;
          await assert.rejects(result, { code });
        },
      );
    }

    it('fails each write, tells the caller once, and needs no further listener', MAY_HANG, async (t) => {
      const stock = await serveStock(t);
      const destroys = () =>
        [Writable, Duplex].map((kind) => Object.getOwnPropertyDescriptor(kind.prototype, 'destroy'));
      const before = destroys();
      const codes: number[] = [];
      const { result, abort } = abortable(async () => open(stock.connect(), ({ code }) => codes.push(code)));
      const upload = await result;
      await stock.arrival();
      const closed = new Promise((resolve) => upload.once('close', resolve));
      const write = () => new Promise((resolve) => upload.write({}, (error: any) => resolve(error?.code)));
      const writes = [write()];
      abort();
      writes.push(write());
      assert.deepEqual(await Promise.all(writes), [status.CANCELLED, status.CANCELLED]);
      await closed;
      assert.deepEqual(codes, [status.CANCELLED]);
      assert.deepEqual(destroys(), before);
    });

    for (const [situation, interceptors, isCancelledByCaller] of [
      ['alone', [scopeInterceptor], false],
      [
        'before another interceptor',
        [scopeInterceptor, (options, next) => new InterceptingCall(next(options))],
        false,
      ],
      ["beside the caller's own cancel() on the signal", [scopeInterceptor], true],
    ] as const) {
      it(
        `is cancelled at the server, and never ends there, with the interceptor ${situation}`,
        MAY_HANG,
        async (t) => {
          const stock = await serveStock(t);
          const client = stock.connect([...interceptors]);
          const bystander = ask(client, 'get');
          const { answer } = await stock.arrival();
          const { result, abort } = abortable(async () => {
            const upload = open(client);
            if (isCancelledByCaller) currentSignal().addEventListener('abort', () => upload.cancel());
            return upload;
          });
          const upload = await result;
          upload.write({});
          const { call } = await stock.arrival(1);
          const ending = endingOf(call);
          await once(call, 'data');
          abort();
          upload.end();
          assert.equal(await ending, 'cancelled');
          answer('7');
          assert.equal(await bystander, '7');
        },
      );
    }

    it('never ends at the server when its limit passes', MAY_HANG, async (t) => {
      const endings: Promise<string>[] = [];
      const stock = await serveStock(t, ({ call }) => endings.push(endingOf(call)));
      const client = stock.connect();
      // The timers of the scope and of grpc-js race, so one round proves little.
      while (endings.length < 20 && !t.signal.aborted)
        await assert.rejects(
          withTimeout(20, () => ask(client, rpc)),
          TimeoutError,
        );
      // A stall of the machine that outlasts the deadline's margin lets grpc-js's timer win a round.
      const whole = (await Promise.all(endings)).filter((ending) => ending !== 'cancelled');
      assert.ok(whole.length <= 2, `${whole.length} of ${endings.length} uploads looked whole`);
    });
  });
}

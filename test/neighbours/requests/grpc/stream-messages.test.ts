import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { Bulkhead, Timeout } from 'nestjs-timebox';
import { map, ReplaySubject, toArray } from 'rxjs';
import { metric } from '../../../support/metrics.js';
import { NEST, until } from '../nest.js';
import { ok, replyOf } from './client.js';
import { CLIENT_CALL, CLIENT_STREAM, TWO_WAY, TWO_WAY_CALL, type Handler, type Method } from './methods.js';
import { HOSTS, MAY_HANG, serve, twins } from './server.js';

const TEXTS = ['a', 'b', 'c', 'd', 'e'];
const joined = (notes: { text: string }[]) => ({ text: notes.map(({ text }) => text).join('') });

/** Each is a factory, since decorators leave their metadata on the function. */
const HANDLERS: [style: string, Method, () => Handler][] = [
  ['pipes its messages', CLIENT_STREAM, () => (notes) => notes.pipe(toArray(), map(joined))],
  ['pipes its messages', TWO_WAY, () => (notes) => notes.pipe(map((note) => note))],
  [
    'subscribes by itself',
    TWO_WAY,
    () => (notes) => {
      const replies = new ReplaySubject();
      notes.subscribe(replies);
      return replies.asObservable();
    },
  ],
  [
    'reads its call',
    CLIENT_CALL,
    () => async (call, reply) => void reply(null, joined(await call.toArray())),
  ],
  [
    'listens to its call',
    TWO_WAY_CALL,
    () => (call) => void call.on('data', (note: unknown) => call.write(note)).on('end', () => call.end()),
  ],
];

type Client = Awaited<ReturnType<typeof serve>>;

function sendAll({ open }: Client) {
  const { stream, ended } = open();
  for (const text of TEXTS) stream.write({ text });
  stream.end();
  return ended.then(replyOf);
}

for (const [style, method, handlerOf] of HANDLERS) {
  const whole = method.rpc === 'Chat' ? ok(...TEXTS) : ok(TEXTS.join(''));

  describe(`${method.name} that ${style} gets each message once`, () => {
    for (const host of HOSTS) {
      twins(`in ${host}`, { requestTimeout: '1m' }, async (t, timebox) => {
        assert.deepEqual(
          await sendAll(await serve(t, { host, method, timebox, handler: handlerOf() })),
          whole,
        );
      });
    }

    twins('behind a slow guard', {}, async (t, timebox) => {
      let hasPassed = false;
      const guard = async () => (hasPassed = await delay(30, true));
      const { stream, ended } = (await serve(t, { method, timebox, handler: handlerOf(), guard })).open();
      for (const text of TEXTS) stream.write({ text });
      // Nest 11 drops the messages of a stream that ends before its handler has run.
      await until(() => hasPassed);
      stream.end();
      assert.deepEqual(replyOf(await ended), whole);
    });

    twins('from a client that is slower than requestTimeout', { requestTimeout: 20 }, async (t, timebox) => {
      const { stream, ended } = (await serve(t, { method, timebox, handler: handlerOf() })).open();
      for (const text of TEXTS) stream.write({ text: await delay(20, text) });
      stream.end();
      assert.deepEqual(replyOf(await ended), whole);
    });

    for (const place of ['above', 'beneath']) {
      it(`with @Timeout ${place} Nest's decorator`, MAY_HANG, async (t) => {
        const client = await serve(t, { method, handler: handlerOf(), [place]: [Timeout('1m')] });
        assert.deepEqual(await sendAll(client), whole);
      });

      // A handler that returns nothing has ended, and holds no slot.
      if (method === TWO_WAY_CALL) continue;
      // On Nest 10, @GrpcStreamMethod makes a promise of the stream, and the slot is free once that resolves.
      if (NEST === 10 && place === 'above' && method !== CLIENT_CALL) continue;
      it(`after it has queued at a @Bulkhead ${place} Nest's decorator`, MAY_HANG, async (t) => {
        const bulkhead = Bulkhead({ maxConcurrent: 1, maxQueue: 1 });
        const client = await serve(t, { method, handler: handlerOf(), [place]: [bulkhead] });
        const holder = client.open();
        holder.stream.write({ text: 'holder' });
        await until(() => metric(client.registry, 'timebox_bulkhead_running'));
        const queued = sendAll(client);
        await until(() => metric(client.registry, 'timebox_bulkhead_queued'));
        await delay(20);
        holder.stream.end();

        assert.deepEqual(await queued, whole);
      });
    }
  });
}

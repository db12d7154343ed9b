import assert from 'node:assert/strict';
import { pipeline as pipe, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Controller, Get, Res, StreamableFile } from '@nestjs/common';
import { currentSignal } from 'nestjs-timebox';
import { until } from '../nest.js';
import { Hold, turns } from './support/hold.js';
import { ALL_ROWS, FIRST_ROW, rowsAround } from './support/rows.js';
import { rawOf, twins, type Twin } from './support/twins.js';

type Send = (rows: Readable, res: any) => unknown;

/** A Fastify reply is a thenable: a handler that returns or awaits it runs until the response has ended. */
const REPLIES: Record<string, Send> = {
  'reply.send(stream)': (rows, reply) => void reply.send(rows),
  'return reply.send(stream)': (rows, reply) => reply.send(rows),
  'await reply.send(stream)': async (rows, reply) => void (await reply.send(rows)),
};
const PIPELINES: Record<string, Send> = {
  'await pipeline(rows, res)': (rows, res) => pipeline(rows, rawOf(res)),
  'await pipeline(rows, res, { signal })': (rows, res) =>
    pipeline(rows, rawOf(res), { signal: currentSignal() }),
};
const unawaited: Send = (rows, res) => void pipe(rows, rawOf(res), () => undefined);

/** Starts a download, and waits for its first row. */
async function download({ start }: Twin, send: Send, options: Parameters<Twin['start']>[1]) {
  const hold = new Hold();
  const rows = rowsAround(hold);
  @Controller()
  class Routes {
    @Get() get(@Res() res: unknown) {
      return send(rows, res);
    }
  }
  const app = await start(Routes, options);
  const client = app.send();
  await until(() => client.body === FIRST_ROW);
  return { app, client, rows, hold };
}

function outlastsTheLimit(name: string, send: Send, filter: boolean, platforms?: ['fastify']) {
  const title = `${name} past the limit is whole or visibly broken${filter ? ', and no filter is called' : ''}`;
  const scenario = async (twin: Twin) => {
    const { app, client, rows, hold } = await download(twin, send, { filter });
    twin.passLimit();
    await turns();
    hold.release();
    const { ending, body } = await client.answer();
    if (ending === 'clean') assert.equal(body, ALL_ROWS);
    else assert.ok(twin.ours);
    await until(() => rows.destroyed);
    await app.assertCounted(ending === 'clean' ? 'success' : 'timeout');
    assert.deepEqual(app.caught, []);
  };
  twins(title, scenario, platforms);
}

for (const filter of [false, true]) {
  for (const [name, send] of Object.entries(PIPELINES)) outlastsTheLimit(name, send, filter);
  outlastsTheLimit('a pipeline that is not awaited', unawaited, filter);

  for (const [name, send] of Object.entries(REPLIES)) {
    outlastsTheLimit(name, send, filter, ['fastify']);
    twins(
      `${name} closes its source when the client leaves${filter ? ', and no filter is called' : ''}`,
      async (twin) => {
        const { app, client, rows } = await download(twin, send, { filter, timebox: {} });
        await app.leave(client);
        await until(() => rows.destroyed);
        assert.deepEqual(app.caught, []);
        assert.deepEqual(app.logs.error, []);
        // The first handler had ended before the client left.
        if (name !== 'reply.send(stream)') await app.assertCounted('cancelled');
      },
      ['fastify'],
    );
  }
}

twins('a large answer that is still on its way at the limit arrives whole', async ({ start, passLimit }) => {
  const size = 16 * 2 ** 20;
  const hold = new Hold();
  @Controller()
  class Routes {
    @Get() async get(@Res() res: any) {
      res.send('x'.repeat(size));
      await hold.wait();
    }
  }
  const app = await start(Routes);
  const client = app.send();
  client.request.on('response', (response) => response.pause());
  await until(() => client.response);
  passLimit();
  await turns();
  client.response?.resume();
  const { ending, body } = await client.answer();
  hold.release();
  assert.deepEqual([ending, body.length], ['clean', size]);
  await app.assertCounted('success');
});

twins('the StreamableFile of an undecorated handler is closed after the limit', async (twin) => {
  const hold = new Hold();
  const rows = Readable.from([ALL_ROWS]);
  @Controller()
  class Routes {
    @Get() async get() {
      await hold.wait();
      return new StreamableFile(rows);
    }
  }
  const client = (await twin.start(Routes)).send();
  await hold.reached;
  twin.passLimit();
  if (twin.ours) await client.ended;
  hold.release();
  assert.equal((await client.answer()).status, twin.ours ? 504 : 200);
  await until(() => rows.destroyed);
});

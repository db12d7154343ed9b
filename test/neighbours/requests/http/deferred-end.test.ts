import assert from 'node:assert/strict';
import { PassThrough, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Controller, Get, type INestApplication, Res, StreamableFile } from '@nestjs/common';
import { NEST, PLATFORMS } from '../nest.js';
import { Hold, turns } from './support/hold.js';
import { twins, type Twin } from './support/twins.js';

/** As a session's store or a compressor does: the response really ends only when `saving` is released. */
function deferEnd({ platform }: Twin, saving: Hold) {
  return (app: INestApplication) => {
    if (platform === 'fastify') {
      const fastify = app.getHttpAdapter().getInstance();
      return void fastify.addHook('onSend', (_request: unknown, _reply: unknown, body: unknown) =>
        saving.wait().then(() => body),
      );
    }
    app.use((_request: unknown, res: any, next: () => void) => {
      const { write, end } = res;
      res.end = (body: string | Buffer) => {
        write.call(res, body.slice(0, -1));
        void saving.wait().then(() => end.call(res, body.slice(-1)));
        return res;
      };
      next();
    });
  };
}

twins('a whole answer that a middleware still holds is not cut at the limit', async (twin) => {
  const [saving, work] = [new Hold(), new Hold()];
  @Controller()
  class Routes {
    @Get() async get(@Res() res: any) {
      res.send('whole');
      await work.wait();
    }
  }
  const app = await twin.start(Routes, { setup: deferEnd(twin, saving) });
  const client = app.send();
  await saving.reached;
  twin.passLimit();
  await turns();
  saving.release();
  const { status, ending, body } = await client.answer();
  assert.deepEqual({ status, ending, body }, { status: 200, ending: 'clean', body: 'whole' });
  work.release();
  await app.assertCounted('success');
});

twins('a late answer does not get into a 504 that a middleware still holds', async (twin) => {
  const [saving, work] = [new Hold(), new Hold()];
  let answerLate = () => {};
  @Controller()
  class Routes {
    @Get() async get(@Res() res: any) {
      answerLate = () => res.status(200).send('late');
      await work.wait();
    }
  }
  const app = await twin.start(Routes, { setup: deferEnd(twin, saving) });
  const client = app.send();
  await twin.timeOut(work);
  await saving.reached;
  if (twin.ours) answerLate();
  saving.release();
  const { status, ending, body } = await client.answer();
  assert.deepEqual([status, ending, JSON.parse(body).statusCode], [504, 'clean', 504]);
  work.release();
});

// Nest 10 on Express fails it by itself.
const platforms = NEST === 10 ? (['fastify'] as const) : PLATFORMS;

twins(
  'a client that leaves does not fail the pipeline that feeds its file',
  async (twin) => {
    const work = new Hold();
    @Controller()
    class Routes {
      @Get() async get() {
        await work.wait();
        const file = new PassThrough();
        void pipeline(Readable.from(['a', 'b']), file);
        return new StreamableFile(file);
      }
    }
    const app = await twin.start(Routes);
    const client = app.send();
    await work.reached;
    await app.leave(client);
    work.release();
    await turns();
    await app.assertCounted('cancelled');
  },
  platforms,
);

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { currentSignal, TimeoutError } from 'nestjs-timebox';
import OpenAI from 'openai';
import { Stream } from 'openai/streaming';
import { serveHttp } from '../support/loopback-http.js';
import { DECORATORS, type Decorators, MAY_HANG, twins } from '../support/twins.js';

const WORDS = ['one', 'two', 'three'];
const REQUEST = { model: 'test', messages: [], stream: true as const };

const chunk = (content: string) => ({ choices: [{ delta: { content } }] });

/** The server sends its words at once. It then ends the stream, or stalls with the socket open. */
async function chatWith(
  { Timeout }: Decorators,
  t: TestContext,
  { words = WORDS, stalls = false, limit = 30_000, idle = 30_000 } = {},
) {
  let closed: Promise<unknown> | undefined;
  const baseURL = await serveHttp(t, (request, response) => {
    closed = once(response, 'close');
    request.resume();
    response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
    const events = words.map((word) => `data: ${JSON.stringify(chunk(word))}\n\n`).join('');
    if (stalls) response.write(events);
    else response.end(`${events}data: [DONE]\n\n`);
  });
  const openai = new OpenAI({ baseURL, apiKey: 'dummy', maxRetries: 0 });

  class Chat {
    @Timeout(limit, { idle })
    async answer() {
      return openai.chat.completions.create(REQUEST);
    }

    @Timeout(limit, { idle })
    async answerWithSignal() {
      return openai.chat.completions.create(REQUEST, { signal: currentSignal() });
    }

    @Timeout(limit, { idle })
    request() {
      return openai.chat.completions.create(REQUEST);
    }
  }
  return { chat: new Chat(), socketClosed: () => closed };
}

async function read(stream: AsyncIterable<any>, words: string[] = []) {
  for await (const { choices } of stream) words.push(choices[0].delta.content);
  return words;
}

describe("a promise of the OpenAI SDK's stream, under a timeout with idle", () => {
  // The SDK ends its stream without an error when its request is aborted, which must not pass for the end.
  for (const method of ['answer', 'answerWithSignal', 'request'] as const) {
    it(`times out and closes the socket when the stream of ${method}() stalls`, MAY_HANG, async (t) => {
      const { chat, socketClosed } = await chatWith(DECORATORS, t, { stalls: true, idle: 500 });
      const words: string[] = [];
      await assert.rejects(read(await chat[method](), words), TimeoutError);
      assert.deepEqual(words, WORDS);
      await socketClosed();
    });

    twins(`is read whole from ${method}()`, async (decorators, t) => {
      const { chat } = await chatWith(decorators, t);
      assert.deepEqual(await read(await chat[method]()), WORDS);
    });
  }

  it('times out when the stream stalls before its first value', MAY_HANG, async (t) => {
    const { chat } = await chatWith(DECORATORS, t, { words: [], stalls: true, limit: 1000, idle: 500 });
    await assert.rejects(async () => read(await chat.answer()), TimeoutError);
  });

  it('times out when it stalls behind toReadableStream()', MAY_HANG, async (t) => {
    const { chat } = await chatWith(DECORATORS, t, { stalls: true, idle: 500 });
    await assert.rejects(text((await chat.answer()).toReadableStream()), TimeoutError);
  });

  twins('does not count the time that its reader takes', async (decorators, t) => {
    const { chat } = await chatWith(decorators, t, { idle: 500 });
    const words = [];
    for await (const { choices } of await chat.answer()) {
      if (words.push(choices[0].delta.content) === 1) await delay(700);
    }
    assert.deepEqual(words, WORDS);
  });

  twins('closes the socket when its reader leaves', async (decorators, t) => {
    const { chat, socketClosed } = await chatWith(decorators, t, { stalls: true });
    const stream = await chat.answer();
    for await (const first of stream) {
      assert.deepEqual(first, chunk('one'));
      break;
    }
    await socketClosed();
  });

  twins('ends without an error when its controller aborts', async (decorators, t) => {
    const { chat, socketClosed } = await chatWith(decorators, t, { words: ['one'], stalls: true });
    const stream = await chat.answer();
    const chunks = [];
    for await (const each of stream) {
      chunks.push(each);
      stream.controller.abort();
    }
    assert.deepEqual(chunks, [chunk('one')]);
    await socketClosed();
  });

  // `tee` reads a private field, so it throws if `this` is a proxy or an heir of the stream.
  twins('is a Stream that tee() splits', async (decorators, t) => {
    const stream = await (await chatWith(decorators, t)).chat.answer();
    assert.ok(stream instanceof Stream);
    assert.deepEqual(await Promise.all(stream.tee().map((half) => read(half))), [WORDS, WORDS]);
  });

  twins('becomes lines of JSON through toReadableStream()', async (decorators, t) => {
    const stream = await (await chatWith(decorators, t)).chat.answer();
    const lines = WORDS.map((word) => `${JSON.stringify(chunk(word))}\n`);
    assert.equal(await text(stream.toReadableStream()), lines.join(''));
  });

  twins('can be the source of a Node stream', async (decorators, t) => {
    const stream = await (await chatWith(decorators, t)).chat.answer();
    assert.deepEqual(await read(Readable.from(stream)), WORDS);
  });

  twins("keeps withResponse() of the SDK's own promise", async (decorators, t) => {
    const { chat } = await chatWith(decorators, t);
    const { data, response } = await chat.request().withResponse();
    assert.equal(response.status, 200);
    assert.deepEqual(await read(data), WORDS);
  });
});

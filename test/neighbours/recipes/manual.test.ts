// Runs the code of docs/recipes.md, and of the recipe for Kubernetes.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import { Test } from '@nestjs/testing';
import { createCache } from 'cache-manager';
import { sleep, TimeboxModule, TimeoutError, withTimeout } from 'nestjs-timebox';
import OpenAI from 'openai';
import { loadExample } from '../../support/doc-example.js';
import { serveHttp } from '../support/loopback-http.js';

const PAGE = new URL('docs/recipes.md', import.meta.resolve('nestjs-timebox/package.json'));

async function recipe(name: string, declared = {}): Promise<any> {
  return (await loadExample(PAGE, `class ${name}`, declared))[name];
}

async function start(t: TestContext, type: any, timebox = {}) {
  const imports = [TimeboxModule.forRoot({ metrics: false, ...timebox }), EventEmitterModule.forRoot()];
  const app = await (await Test.createTestingModule({ imports, providers: [type] }).compile()).init();
  t.after(() => app.close());
  return app;
}

it("a cache's loader makes one request, which outlives its first caller", async (t) => {
  let requests = 0;
  let answer: () => void;
  const mayAnswer = new Promise<void>((resolve) => (answer = resolve));
  const CATALOGUE = await serveHttp(
    t,
    (_, response) => void mayAnswer.then(() => response.end(String(++requests))),
  );
  const type = await recipe('Products', { CATALOGUE, cache: createCache() });
  const products = (await start(t, type)).get(type);
  const first = withTimeout(50, () => products.get('a'));
  const others = Promise.all(Array.from({ length: 99 }, () => products.get('a')));
  await assert.rejects(first, TimeoutError);
  answer();
  assert.deepEqual([...new Set(await others), await products.get('a'), requests], [1, 1, 1]);
});

it('an SDK makes one request for each attempt', async (t) => {
  let requests = 0;
  const baseURL = await serveHttp(t, (_, response) => response.writeHead(503).end(String(++requests)));
  class OnLoopback extends OpenAI {
    constructor(options) {
      super({ ...options, baseURL, apiKey: 'dummy' });
    }
  }
  const type = await recipe('Embeddings', { OpenAI: OnLoopback });
  await assert.rejects((await start(t, type)).get(type).of('text'), { status: 503 });
  assert.equal(requests, 3);
});

it("an LLM's stream is retried before it begins, and closed when it stalls", async (t) => {
  const closes: Promise<unknown>[] = [];
  const baseURL = await serveHttp(t, (_, response) => {
    if (closes.push(once(response, 'close')) === 1) response.writeHead(503).end();
    else response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: {"word":"one"}\n\n');
  });
  const type = await recipe('Chat', { openai: new OpenAI({ baseURL, apiKey: 'dummy' }) });
  const chat = (await start(t, type)).get(type);
  const words = [];
  await assert.rejects(async () => {
    for await (const { word } of await chat.answer('hello')) words.push(word);
  }, TimeoutError);
  assert.deepEqual([words, (await Promise.all(closes)).length], [['one'], 2]);
});

it('an event listener outlives the call that emitted its event, and is retried', async (t) => {
  const attempts: string[] = [];
  const done = new EventTarget();
  async function sendReceipt(order: string, signal: AbortSignal) {
    if (attempts.push(order) === 1) throw new Error('busy');
    await delay(100, undefined, { signal });
    done.dispatchEvent(new Event('sent'));
  }
  const events = (await start(t, await recipe('Receipts', { OnEvent, sendReceipt }))).get(EventEmitter2);
  const sent = once(done, 'sent');
  await assert.rejects(
    withTimeout(20, async () => events.emit('order.placed', 'o1') && sleep(5000)),
    TimeoutError,
  );
  await sent;
  assert.deepEqual(attempts, ['o1', 'o1']);
});

it('an upload sends the whole file in each attempt', async (t) => {
  const bodies: string[] = [];
  const url = await serveHttp(t, (request, response) => {
    void text(request).then((body) => response.writeHead(bodies.push(body) === 1 ? 503 : 200).end());
  });
  const type = await recipe('Uploads');
  await (await start(t, type)).get(type).put(url, fileURLToPath(PAGE));
  assert.deepEqual(bodies, Array(2).fill(readFileSync(PAGE, 'utf8')));
});

it('a pod fails its readiness probe, and still answers, while it closes', async () => {
  const { ReadinessController }: any = await loadExample(
    new URL('shutdown.md', PAGE),
    'class ReadinessController',
  );
  const imports = [TimeboxModule.forRoot({ metrics: false })];
  const app = (
    await Test.createTestingModule({ imports, controllers: [ReadinessController] }).compile()
  ).createNestApplication();
  await app.listen(0, '127.0.0.1');
  const url = `${await app.getUrl()}/ready`;
  const before = (await fetch(url)).status;
  const closing = app.close();
  await delay(1000);
  assert.deepEqual([before, (await fetch(url)).status], [200, 503]);
  await closing;
});

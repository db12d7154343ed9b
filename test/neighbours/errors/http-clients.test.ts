import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get, type RequestListener } from 'node:http';
import { describe, it, type TestContext } from 'node:test';
import { GetItemCommand } from '@aws-sdk/client-dynamodb';
import { currentSignal, Retryable, withTimeout, type RetryOptions } from 'nestjs-timebox';
import { CLIENTS, dynamoDb, errorBody, type ClientName } from './clients.js';
import { assertFailsAs, errorOf, type Kind } from './treatment.js';
import { answer, halfABody, hangUp, nowhere, silence, upstream } from './upstream.js';

function retried(options: RetryOptions, work: () => Promise<unknown>): Promise<unknown> {
  class Caller {
    @Retryable({ delay: 0, ...options })
    async call(): Promise<unknown> {
      return work();
    }
  }
  return new Caller().call();
}

async function abortedInFlight(t: TestContext) {
  const controller = new AbortController();
  const { url } = await upstream(t, () => controller.abort());
  return { url, signal: controller.signal };
}

for (const name of Object.keys(CLIENTS) as ClientName[]) {
  const send = CLIENTS[name];
  const status = (code: number, headers = {}) => answer(code, headers, errorBody(name));

  describe(name, () => {
    const cases: [string, RequestListener, Kind][] = [
      ['a 404', status(404), 'a client error'],
      ['a 408', status(408), 'transient'],
      ['a 429', status(429), 'transient'],
      ['a 503', status(503), 'transient'],
      ['a 403 with Retry-After', status(403, { 'Retry-After': '0' }), 'transient'],
      ['a 409 with X-Should-Retry', status(409, { 'X-Should-Retry': 'true' }), 'transient'],
      ['a 409 with Stripe-Should-Retry', status(409, { 'Stripe-Should-Retry': 'true' }), 'transient'],
      ['a dropped connection', hangUp, 'transient'],
      ['a body that breaks off', halfABody, 'transient'],
    ];
    for (const [title, listener, kind] of cases) {
      it(`${title} is ${kind}`, async (t) => {
        const { url } = await upstream(t, listener);
        await assertFailsAs(kind, () => send(url));
      });
    }

    it('a refused connection is transient', async () => {
      const url = await nowhere();
      await assertFailsAs('transient', () => send(url));
    });

    it('a status in a filter matches, also along cause', async (t) => {
      const server = await upstream(t, status(404));
      const price = () => send(server.url).catch((cause) => Promise.reject(new Error('no price', { cause })));
      await assert.rejects(retried({ retryOn: () => true, abortOn: [404] }, price), /no price/);
      assert.equal(server.requests, 1);
    });

    if (name !== 'fetch') {
      it('its own timeout is transient', async (t) => {
        const { url } = await upstream(t, silence);
        await assertFailsAs('transient', () => send(url, { timeout: 20 }));
      });
    }

    // Stripe takes no signal, and OpenAI's error does not tell why one aborted.
    if (name === 'Stripe' || name === 'OpenAI') return;

    it('an abort is a cancellation', async (t) => {
      const { url, signal } = await abortedInFlight(t);
      await assertFailsAs('a cancellation', () => send(url, { signal }));
    });

    it('an abort by AbortSignal.timeout is transient', async (t) => {
      const { url } = await upstream(t, silence);
      await assertFailsAs('transient', () => send(url, { signal: AbortSignal.timeout(20) }));
    });

    it("an abort by a scope's time limit is transient", async (t) => {
      const { url } = await upstream(t, silence);
      let failure: Promise<unknown> | undefined;
      const request = () => (failure = errorOf(() => send(url, { signal: currentSignal() })));
      await assert.rejects(withTimeout(20, request), { code: 'TIMEOUT' });
      await assertFailsAs('transient', async () => Promise.reject(await failure));
    });
  });
}

describe('the wait that a response asks for', () => {
  const cases = [
    ['axios', 403, { 'Retry-After': '1' }, 1000],
    ['AWS', 503, { 'Retry-After': '0.05' }, 50],
    ['OpenAI', 429, { 'retry-after-ms': '900' }, 900],
  ] as const;
  for (const [name, status, headers, ms] of cases) {
    it(`is ${ms} ms for ${name}'s ${status} with ${JSON.stringify(headers)}`, async (t) => {
      const replies = [answer(status, headers, errorBody(name)), answer(200)];
      const server = await upstream(t, (request, response) => replies.shift()?.(request, response));
      const waits: number[] = [];
      await retried({ onRetry: ({ delayMs }) => waits.push(delayMs) }, () => CLIENTS[name](server.url));
      assert.deepEqual({ waits, requests: server.requests }, { waits: [ms], requests: 2 });
    });
  }
});

describe("Node's http", () => {
  const send = (url: string, signal?: AbortSignal) => once(get(url, { signal }), 'response');

  it('a dropped or refused connection is transient', async (t) => {
    for (const url of [(await upstream(t, hangUp)).url, await nowhere()]) {
      await assertFailsAs('transient', () => send(url));
    }
  });

  it('an abort is a cancellation, unless a time limit caused it', async (t) => {
    const { url, signal } = await abortedInFlight(t);
    await assertFailsAs('a cancellation', () => send(url, signal));
    await assertFailsAs('transient', () => send(url, AbortSignal.timeout(20)));
  });
});

describe("what only one client's errors say", () => {
  it("fetch's TypeError for a bad URL is not transient", async () => {
    await assertFailsAs('unknown', () => CLIENTS.fetch('no url'));
  });

  const s3Cases: [string, number, Kind][] = [
    ['NoSuchKey', 404, 'a client error'],
    ['SlowDown', 503, 'transient'],
    ['RequestTimeout', 400, 'transient'],
  ];
  for (const [code, status, kind] of s3Cases) {
    it(`S3's ${code} is ${kind}`, async (t) => {
      const { url } = await upstream(t, answer(status, {}, `<Error><Code>${code}</Code></Error>`));
      await assert.rejects(CLIENTS.AWS(url), { name: code });
      await assertFailsAs(kind, () => CLIENTS.AWS(url));
    });
  }

  it("S3's complaint about a clock that the SDK has since corrected is transient", async (t) => {
    const date = new Date(Date.now() + 3_600_000).toUTCString();
    const { url } = await upstream(
      t,
      answer(403, { date }, '<Error><Code>RequestTimeTooSkewed</Code></Error>'),
    );
    await assertFailsAs('transient', () => CLIENTS.AWS(url));
  });

  const dynamoCases: [string, string, Kind][] = [
    ['ConditionalCheckFailedException', 'failed', 'a client error'],
    ['ThrottlingException', 'too fast', 'transient'],
    ['ProvisionedThroughputExceededException', 'too fast', 'transient'],
    ['TransactionCanceledException', 'reasons [None, TransactionConflict]', 'transient'],
    ['TransactionCanceledException', 'reasons [None, ConditionalCheckFailed]', 'a client error'],
  ];
  for (const [name, message, kind] of dynamoCases) {
    it(`DynamoDB's 400 ${name} (${message}) is ${kind}`, async (t) => {
      const body = JSON.stringify({ __type: `com.amazonaws.dynamodb.v20120810#${name}`, message });
      const { url } = await upstream(t, answer(400, {}, body));
      const read = () =>
        dynamoDb(url).send(new GetItemCommand({ TableName: 'prices', Key: { id: { S: 'tea' } } }));
      await assert.rejects(read, { name });
      await assertFailsAs(kind, read);
    });
  }

  it("Stripe's rate limit is transient, also as a 400", async (t) => {
    const { url } = await upstream(t, answer(400, {}, '{"error":{"code":"rate_limit"}}'));
    await assertFailsAs('transient', () => CLIENTS.Stripe(url));
  });

  it("OpenAI's abort is unknown, whatever the signal's reason", async (t) => {
    const { url, signal } = await abortedInFlight(t);
    await assertFailsAs('unknown', () => CLIENTS.OpenAI(url, { signal }));
    await assertFailsAs('unknown', () => CLIENTS.OpenAI(url, { signal: AbortSignal.timeout(20) }));
  });
});

import assert from 'node:assert/strict';
import { Agent, get } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, it } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { Client as Elasticsearch } from '@elastic/elasticsearch';
import axios from 'axios';
import got from 'got';
import ky from 'ky';
import OpenAI from 'openai';
import { onCrash } from '../requests/http/support/crashes.js';
import { MAY_HANG } from '../support/twins.js';
import { bind, failure, manualServer, openScope } from './scopes.js';

const HEADERS = { 'x-elastic-product': 'Elasticsearch', 'content-type': 'text/plain' };

function s3(endpoint: string) {
  const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
  const client = new S3Client({
    endpoint,
    region: 'test',
    credentials,
    forcePathStyle: true,
    defaultsMode: 'legacy',
  });
  return async () => (await client.send(new GetObjectCommand({ Bucket: 'b', Key: 'k' }))).Body!;
}

/** Each makes one client, with the status at which that sends its request again. */
const CLIENTS: Record<string, [again: number, (url: string) => () => Promise<unknown>]> = {
  fetch: [307, (url) => async () => (await fetch(url)).text()],
  axios: [307, (url) => async () => (await axios.get(url, { proxy: false })).data],
  got: [503, (url) => () => got(url, { retry: { backoffLimit: 1, noise: 0 } }).text()],
  ky: [503, (url) => () => ky(url, { retry: { backoffLimit: 1 } }).text()],
  AWS: [
    503,
    (url) => {
      const send = s3(url);
      return async () => (await send()).transformToString();
    },
  ],
  OpenAI: [
    503,
    (baseURL) => {
      const client = new OpenAI({ baseURL, apiKey: 'test' });
      return () => client.get('/');
    },
  ],
  Elasticsearch: [
    503,
    (node) => {
      const client = new Elasticsearch({ node });
      return () => client.info();
    },
  ],
};

for (const [name, [again, connect]] of Object.entries(CLIENTS)) {
  describe(name, () => {
    it('closes its socket when the scope aborts', MAY_HANG, async (t) => {
      bind(t);
      const [server, scope] = [await manualServer(t), openScope()];
      const outcome = failure(scope.run(connect(server.url)));
      const { closed } = await server.next();
      scope.abort();
      await closed;
      assert.ok((await outcome) instanceof Error);
    });

    it('repeats a request unharmed by the scope that used the client before', MAY_HANG, async (t) => {
      bind(t);
      const [server, opener] = [await manualServer(t), openScope()];
      const send = connect(server.url);
      const opened = opener.run(send);
      (await server.next()).response.writeHead(200, HEADERS).end('first');
      await opened;
      await turn();
      const body = openScope().run(send);
      const { response } = await server.next();
      opener.abort();
      response.writeHead(again, { ...HEADERS, location: '/again' }).end();
      (await server.next()).response.writeHead(200, HEADERS).end('whole');
      assert.equal(await body, 'whole');
    });
  });
}

for (const [name, open] of Object.entries<(url: string) => Promise<unknown>>({
  fetch: async (url) => Readable.fromWeb((await fetch(url)).body as never),
  got: (url) => new Promise((resolve) => got.stream(url).once('response', resolve)),
  axios: (url) => axios.get(url, { proxy: false, responseType: 'stream' }),
  AWS: (url) => s3(url)(),
  Elasticsearch: (node) => new Elasticsearch({ node }).info({}, { asStream: true }),
})) {
  it(`${name}: the abort of a stream that nobody reads yet does not end the process`, MAY_HANG, async (t) => {
    const crashes: unknown[] = [];
    onCrash(t, (error) => crashes.push(error));
    bind(t);
    const [server, scope] = [await manualServer(t), openScope()];
    const opened = scope.run(() => open(server.url));
    const { response, closed } = await server.next();
    // With a checksum, AWS puts a stream of its own in front of the body.
    response.writeHead(200, { ...HEADERS, 'x-amz-checksum-crc32': 'AAAAAA==' }).write('first');
    await opened;
    scope.abort();
    await closed;
    await turn();
    assert.deepEqual(crashes, []);
  });
}

it('a stream that fails for any other reason is as loud as before', async (t) => {
  const crashes: unknown[] = [];
  onCrash(t, (error) => crashes.push(error));
  bind(t);
  const error = new Error('of its own');
  new Readable().destroy(error);
  await turn();
  assert.deepEqual(crashes, [error]);
});

it('Elasticsearch takes an abort for no fault of its nodes', MAY_HANG, async (t) => {
  bind(t);
  const [server, scope] = [await manualServer(t), openScope()];
  const client = new Elasticsearch({ node: server.url });
  const markDead = t.mock.method(client.connectionPool, 'markDead');
  const outcome = failure(scope.run(() => client.info()));
  await server.next();
  scope.abort();
  assert.equal((await outcome).name, 'RequestAbortedError');
  assert.equal(markDead.mock.callCount(), 0);
});

it(
  "node:http: a retry at a reused socket's timeout is not in the scope that used it before",
  MAY_HANG,
  async (t) => {
    bind(t);
    const [server, opener] = [await manualServer(t), openScope()];
    const agent = new Agent({ keepAlive: true, timeout: 60_000 });
    t.after(() => agent.destroy());
    const read = () =>
      new Promise((resolve, reject) =>
        get(server.url, { agent }, (body) => resolve(text(body))).on('error', reject),
      );
    const opened = opener.run(read);
    (await server.next()).response.end();
    await opened;
    await turn();
    const request = get(server.url, { agent }).on('error', () => undefined);
    const retried = new Promise((resolve) => request.on('timeout', () => resolve(read())));
    await server.next();
    opener.abort();
    // The socket's timer dates from its first request, and fires in that one's context.
    opener.run(() => request.socket!.emit('timeout'));
    void server.next().then(({ response }) => response.end('whole'));
    assert.equal(await retried, 'whole');
  },
);

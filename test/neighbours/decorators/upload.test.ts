import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, it, type TestContext } from 'node:test';
import { PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { ensureOk } from 'nestjs-timebox';
import { serveHttp } from '../support/loopback-http.js';
import { DECORATORS, type Decorators, MAY_HANG, twins } from '../support/twins.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';

const CONTENT = 'the whole report';
const nodeStream = () => Readable.from([Buffer.from(CONTENT)], { objectMode: false });
const webStream = () => new Blob([CONTENT]).stream();

function s3Put(endpoint: string) {
  const s3 = new S3Client({
    endpoint,
    region: 'us-east-1',
    credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
    defaultsMode: 'standard',
    forcePathStyle: true,
    maxAttempts: 1,
    // Otherwise the body is framed with a checksum.
    requestChecksumCalculation: 'WHEN_REQUIRED',
  });
  return (Body: any) => s3.send(new PutObjectCommand({ Bucket: 'reports', Key: 'q3', Body }));
}

function fetchPut(origin: string) {
  return async (body: any) => ensureOk(await fetch(origin, { method: 'PUT', body, duplex: 'half' }));
}

const UPLOADS = [
  { name: "a Node stream with S3's PutObject", connect: s3Put, stream: nodeStream },
  { name: 'a Node stream with fetch', connect: fetchPut, stream: nodeStream },
  { name: 'a web stream with fetch', connect: fetchPut, stream: webStream },
];

const isUnavailable = (error: any) => (error.status ?? error.$metadata?.httpStatusCode) === 503;

for (const { name, connect, stream } of UPLOADS) {
  /** The server reads each body whole, and answers the first `refusals` of them with 503. */
  async function storeWith({ Retryable }: Decorators, t: TestContext, { refusals = 0 } = {}) {
    const bodies: string[] = [];
    const origin = await serveHttp(t, (request, response) => {
      text(request).then(
        (body) => response.writeHead(bodies.push(body) <= refusals ? 503 : 200).end(),
        () => response.destroy(),
      );
    });
    const put = connect(origin);

    class Store {
      attempts = 0;

      @Retryable({ delay: 1 })
      async save(body: unknown) {
        this.attempts++;
        await put(body);
      }

      @Retryable({ delay: 1 })
      async saveFile(_folder: string, file: { body: unknown }) {
        this.attempts++;
        await put(file.body);
      }

      @Retryable({ delay: 1 })
      async signAndSave(body: unknown) {
        if (++this.attempts === 1) throw new Error('no signature yet');
        await put(body);
      }
    }
    return { store: new Store(), bodies };
  }

  describe(`a retried upload of ${name}`, () => {
    twins('stores the whole body', async (decorators, t) => {
      const { store, bodies } = await storeWith(decorators, t);
      await store.save(stream());
      assert.deepEqual(bodies, [CONTENT]);
    });

    twins('fails with the 503 once the stream has been read', async (decorators, t) => {
      const { store, bodies } = await storeWith(decorators, t, { refusals: 1 });
      await assert.rejects(store.save(stream()), isUnavailable);
      assert.deepEqual({ bodies, attempts: store.attempts }, { bodies: [CONTENT], attempts: 1 });
    });

    twins("fails with the 503 once a stream in an argument's field has been read", async (decorators, t) => {
      const { store, bodies } = await storeWith(decorators, t, { refusals: 1 });
      await assert.rejects(store.saveFile('reports', { body: stream() }), isUnavailable);
      assert.deepEqual({ bodies, attempts: store.attempts }, { bodies: [CONTENT], attempts: 1 });
    });

    it('is tried again while the stream is unread', MAY_HANG, async (t) => {
      const { store, bodies } = await storeWith(DECORATORS, t);
      await store.signAndSave(stream());
      assert.deepEqual({ bodies, attempts: store.attempts }, { bodies: [CONTENT], attempts: 2 });
    });

    it('is tried again when a buffer takes the place of the stream', MAY_HANG, async (t) => {
      const { store, bodies } = await storeWith(DECORATORS, t, { refusals: 1 });
      await store.save(Buffer.from(CONTENT));
      assert.deepEqual(bodies, [CONTENT, CONTENT]);
    });
  });
}

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { it } from 'node:test';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { NestFactory } from '@nestjs/core';
import got from 'got';
import { TimeboxModule, TimeboxService } from 'nestjs-timebox';

const CLIENTS = {
  aws: (endpoint: string, tries: number) =>
    new S3Client({
      endpoint,
      maxAttempts: tries,
      region: 'us-east-1',
      forcePathStyle: true,
      credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
    }).send(new GetObjectCommand({ Bucket: 'bucket', Key: 'key' })),
  got: async (url: string, tries: number) =>
    got(url, { retry: { limit: tries - 1, backoffLimit: 1, noise: 0 } }),
};

for (const [name, send] of Object.entries(CLIENTS)) {
  for (const tries of [1, 3]) {
    it(`advises on ${name} only if it retries beneath our retry: ${tries} tries`, async (t) => {
      let requests = 0;
      const server = createServer(
        (_, response) => (requests++, response.writeHead(503, { connection: 'close' }).end()),
      );
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const root = TimeboxModule.forRoot({
        metrics: false,
        policies: { api: { retry: { maxAttempts: 2, delay: 0 } } },
      });
      const app = await NestFactory.createApplicationContext(root, { logger: false });
      t.after(() => (server.close(), app.close()));
      const timebox = app.get(TimeboxService);
      await assert.rejects(
        timebox.run('api', () => send(`http://127.0.0.1:${(server.address() as any).port}`, tries)),
      );
      assert.equal(requests, 2 * tries);
      const said = timebox.advise().map(({ rule, message }) => `${rule} ${/make (\d+)/.exec(message)?.[1]}`);
      assert.deepEqual(said, tries === 1 ? [] : ['sdk-retries 6']);
    });
  }
}

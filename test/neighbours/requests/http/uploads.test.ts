import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Controller, Post, UseInterceptors } from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { until } from '../nest.js';
import { Client } from './support/client.js';
import { twins, type Twin } from './support/twins.js';

const HEAD = '--part\r\nContent-Disposition: form-data; name="file"; filename="rows.txt"\r\n\r\n';
const HALF = 'x'.repeat(1000);
const TAIL = '\r\n--part--\r\n';

/** Sends half of a file, and waits until it is on the disk. */
async function beginUpload({ t, start }: Twin, limits = {}) {
  const dest = mkdtempSync(join(tmpdir(), 'timebox-uploads-'));
  t.after(() => rmSync(dest, { recursive: true, force: true }));
  @Controller()
  class Routes {
    @Post() @UseInterceptors(FileInterceptor('file', { dest, limits })) store() {
      return 'stored';
    }
  }
  const app = await start(Routes);
  const headers = { 'content-type': 'multipart/form-data; boundary=part' };
  const client = new Client(app.url, { method: 'POST', headers });
  const files = () => readdirSync(dest);
  client.request.write(HEAD + HALF);
  await until(() => files().length === 1);
  return { app, client, files };
}

// Multer works on Express only.
for (const next of ['sends the rest', 'leaves']) {
  twins(
    `an upload that is cut short leaves no file when its client then ${next}`,
    async (twin) => {
      // What cuts the plain twin short is its size.
      const { app, client, files } = await beginUpload(twin, twin.ours ? {} : { fileSize: 1500 });
      if (twin.ours) twin.passLimit();
      else client.request.end(HALF + TAIL);
      assert.equal((await client.answer()).status, twin.ours ? 504 : 413);
      if (next === 'leaves') await app.leave(client);
      else if (twin.ours) client.request.end(HALF + TAIL);
      await until(() => files().length === 0);
      await app.assertCounted('timeout');
    },
    ['express'],
  );
}

twins(
  'an upload that ends in time keeps its file',
  async (twin) => {
    const { app, client, files } = await beginUpload(twin);
    client.request.end(HALF + TAIL);
    assert.deepEqual(await client.answer(), { status: 201, body: 'stored', ending: 'clean' });
    twin.passLimit();
    await app.leave(client);
    assert.equal(files().length, 1);
  },
  ['express'],
);

import assert from 'node:assert/strict';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { it } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { INTERNAL } from './bind.js';

it('refuses a grpc-js that is too old when a proxy is bound, and loads no peer', async (t) => {
  // A copy of the build in here finds the made-up peers first, and its other dependencies further up.
  const folder = mkdtempSync(join(import.meta.dirname, 'old-peer-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  for (const name of ['core', 'grpc'])
    cpSync(fileURLToPath(new URL(`../../${name}`, INTERNAL)), join(folder, name), { recursive: true });
  for (const name of ['@grpc/grpc-js', '@nestjs/microservices']) {
    const peer = join(folder, 'node_modules', name);
    mkdirSync(peer, { recursive: true });
    writeFileSync(join(peer, 'package.json'), JSON.stringify({ name, version: '1.7.3' }));
    writeFileSync(join(peer, 'index.js'), `throw new Error('${name} was loaded');`);
  }
  const load = (file: string) => import(pathToFileURL(join(folder, 'grpc/src', file)).href);
  const tooOld = { name: 'TimeboxConfigError', message: /1\.8\.0 or later, but 1\.7\.3 is installed/ };

  const { bindGrpcProxy } = await load('internal.js');
  assert.throws(() => bindGrpcProxy({ grpcClients: [] }), tooOld);
  await assert.rejects(load('index.js'), tooOld);
});

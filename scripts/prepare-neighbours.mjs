// Installs test/neighbours and the folders in it that pin other versions. It gives them this package under its own
// name, its earlier release, and a Prisma client.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { NEST_FOLDERS } from './nest-majors.mjs';
import { OLDEST_REDIS_FOLDERS } from './oldest-redis.mjs';

const root = resolve(import.meta.dirname, '..');
const folder = join(root, 'test/neighbours');
const pinned = [...NEST_FOLDERS, ...OLDEST_REDIS_FOLDERS];

for (const name of ['.', 'grafana', 'mikro-orm-7', ...pinned]) {
  const install = [
    'scripts/install.mjs',
    `test/neighbours/${name}`,
    '--legacy-peer-deps',
    '--ignore-scripts',
  ];
  execFileSync(process.execPath, install, { cwd: root, stdio: 'inherit' });
}

// A copy, because a link would find the root's Nest and BullMQ.
for (const name of pinned) {
  const copy = join(folder, name, 'node_modules/nestjs-timebox');
  rmSync(copy, { recursive: true, force: true });
  for (const part of ['dist', 'package.json'])
    cpSync(join(root, part), join(copy, part), { recursive: true });
}

for (const name of ['.', ...OLDEST_REDIS_FOLDERS]) {
  const released = join(folder, name, 'node_modules/nestjs-timebox-released');
  rmSync(released, { recursive: true, force: true });
  mkdirSync(released);
  execFileSync('tar', [
    '-xzf',
    join(folder, 'tasks/released-f286f77.tgz'),
    '-C',
    released,
    '--strip-components=1',
  ]);
}

const link = join(folder, 'node_modules/nestjs-timebox');
if (!existsSync(link)) symlinkSync('../../..', link, 'junction');

/** @param {string} path */
const changedAt = (path) => statSync(join(folder, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

const generatedAt = changedAt('generated/prisma/client.ts');
if (['prisma/schema.prisma', 'package-lock.json'].some((source) => changedAt(source) > generatedAt)) {
  execFileSync(process.execPath, ['node_modules/prisma/build/index.js', 'generate', '--no-hints'], {
    cwd: folder,
    stdio: 'inherit',
    env: {
      ...process.env,
      CHECKPOINT_DISABLE: '1',
      // `generate` never runs the schema engine, but downloads one unless this names a file.
      PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    },
  });
}

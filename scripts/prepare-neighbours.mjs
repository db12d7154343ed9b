// Gives test/neighbours what its install does not: this package under its own name, and a Prisma client.
import { execFileSync } from 'node:child_process';
import { existsSync, statSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';

const folder = resolve(import.meta.dirname, '../test/neighbours');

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

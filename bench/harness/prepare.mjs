import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { UsageError } from './command-line.mjs';
import { libraryUrl } from './library.mjs';

const BENCH = new URL('../', import.meta.url);

/** With a second copy of one of these, contenders would not run on the same code. */
const FROM_THE_ROOT = ['@nestjs/common', '@nestjs/core', 'prom-client', 'reflect-metadata', 'rxjs'];

/** Checks that the library is built, and installs the peers if one is missing or out of date. */
export function prepare() {
  try {
    libraryUrl();
  } catch (error) {
    if (error.code !== 'MODULE_NOT_FOUND') throw error;
    throw new UsageError('The library is not built. Run `npm install && npm run build` first.');
  }

  const peers = Object.entries(readManifest('.').dependencies);
  if (peers.some(([name, version]) => installedVersion(name) !== version)) {
    console.error('Installing the libraries to compare with.');
    // The flag keeps nestjs-resilience from bringing its own Nest and rxjs. It is repeated from
    // .npmrc because the settings that `npm run` puts in the environment outrank that file.
    execSync('npm ci --legacy-peer-deps --ignore-scripts --no-audit --no-fund --loglevel=error', {
      cwd: BENCH,
      stdio: ['ignore', process.stderr, process.stderr],
    });
  }

  const copy = FROM_THE_ROOT.find(installedVersion);
  if (copy) {
    throw new UsageError(`bench/node_modules has its own ${copy}. Delete that folder and retry.`);
  }
}

function installedVersion(name) {
  return readManifest(`node_modules/${name}`)?.version;
}

function readManifest(directory) {
  const file = new URL(`${directory}/package.json`, BENCH);
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined;
}

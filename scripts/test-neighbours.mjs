// Usage: test-neighbours.mjs [part of a file's path]...
// Compiles the suites of test/neighbours and runs them, each in a process of the Node that runs this script. Those
// under requests/ run once on each major of Nest, from a copy in that major's folder. Those under tasks/ run
// a second time in the same way, on the oldest BullMQ and ioredis.
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { NEST_FOLDERS } from './nest-majors.mjs';
import { OLDEST_REDIS_FOLDERS } from './oldest-redis.mjs';

const folder = resolve(import.meta.dirname, '../test/neighbours');
// From Node 22 on, this spares each suite's process the compiling of Nest.
const env = { ...process.env, NODE_COMPILE_CACHE: join(folder, 'node_modules/.cache/compiled') };
const NOT_SOURCES = ['node_modules', 'dist', 'generated'];

/**
 * The sources are listed, since dist may still hold the output of a deleted suite.
 * @param {string} path
 * @returns {string[]}
 */
function suitesUnder(path) {
  return readdirSync(join(folder, path), { withFileTypes: true }).flatMap((entry) => {
    if (entry.isDirectory())
      return NOT_SOURCES.includes(entry.name) ? [] : suitesUnder(join(path, entry.name));
    return entry.name.endsWith('.test.ts') ? [join(path, entry.name)] : [];
  });
}

/** @param {string} suite */
function homesOf(suite) {
  if (suite.startsWith('requests')) return NEST_FOLDERS;
  if (!suite.startsWith('tasks')) return ['.'];
  // They test servers and clients more than Node, and take minutes.
  return process.env.NEST === undefined ? ['.', ...OLDEST_REDIS_FOLDERS] : [];
}

/** @param {string[]} args */
function node(...args) {
  const { status } = spawnSync(process.execPath, args, { cwd: folder, env, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

const filters = process.argv.slice(2);
const suites = suitesUnder('.').filter(
  (path) => filters.length === 0 || filters.some((filter) => path.includes(filter)),
);
if (suites.length === 0) {
  console.error(`No suite in test/neighbours matches: ${filters.join(' ')}`);
  process.exit(1);
}

node(createRequire(import.meta.url).resolve('typescript/bin/tsc'), '-p', 'tsconfig.build.json');
for (const name of [...NEST_FOLDERS, ...OLDEST_REDIS_FOLDERS])
  cpSync(join(folder, 'dist'), join(folder, name, 'dist'), { recursive: true });
const compiled = suites.flatMap((path) =>
  homesOf(path).map((home) => join(home, 'dist/neighbours', path.replace(/\.ts$/, '.js'))),
);
node(
  '--enable-source-maps',
  '--test',
  '--test-reporter=spec',
  // One more than two cores, since many suites wait for servers and real timers.
  '--test-concurrency=3',
  // Room for a busy machine. Node 20 applies it to a whole file.
  '--test-timeout=300000',
  ...compiled,
);

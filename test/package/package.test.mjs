// Checks the package as users get it: packed or cloned, and installed outside the checkout. Needs the registry.
import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdtempSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { entryPoints } from '../../scripts/entry-points.mjs';
import { compileErrors, install, installConsumer, run } from './consumer.mjs';

const root = fileURLToPath(new URL('../..', import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), 'timebox-package-'));
const repository = join(scratch, 'repository');
const node = process.execPath;

/** A git URL of the working tree, uncommitted changes included, and so without dist. */
async function commitWorkingTree() {
  const files = await run(root, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(repository, file));
  }
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  const git = (...args) => run(repository, 'git', ...settings.flatMap((setting) => ['-c', setting]), ...args);
  await git('init');
  await git('add', '.');
  await git('commit', '--message', 'Working tree');
  return `git+${pathToFileURL(repository).href}`;
}

/** Packs that same copy, so that `npm pack` has to build it. */
async function pack() {
  symlinkSync(join(root, 'node_modules'), join(repository, 'node_modules'), 'junction');
  await run(repository, 'npm', 'pack', '--pack-destination', scratch, '--loglevel=error');
  return join(
    scratch,
    readdirSync(scratch).find((file) => file.endsWith('.tgz')),
  );
}

async function assertAppWorks(app, major) {
  assert.deepEqual(await compileErrors(app), []);
  for (const entry of ['dist/main.js', 'dist/health.js', ...(major >= 11 ? ['dist/adapters.js'] : [])]) {
    assert.match(await run(app, node, entry), /^exercised$/m);

    // Where Node can require an ES module it takes the ESM build, so the CommonJS one needs runs of its own.
    if (major < 12 && process.features.require_module) {
      assert.match(await run(app, node, '--no-experimental-require-module', entry), /^exercised$/m);
    }
  }
  if (major === 11) await run(app, node, 'node_modules/jest/bin/jest.js');
}

/** Nest itself cannot be bundled without these. */
const NESTS_OPTIONAL = [
  '@nestjs/microservices',
  '@nestjs/websockets',
  'class-validator',
  'class-transformer',
];

async function assertBundles(app) {
  const { build } = createRequire(join(app, 'package.json'))('esbuild');
  const outfile = join(scratch, 'bundle.cjs');
  const options = {
    entryPoints: [join(app, 'dist/main.js')],
    outfile,
    bundle: true,
    minify: true,
    platform: 'node',
    external: NESTS_OPTIONAL,
  };
  await build({ ...options, keepNames: true });
  const output = await run(scratch, node, outfile);
  assert.match(output, /^exercised$/m);
  assert.doesNotMatch(output, /minified/);
  // The app then misses its series.
  await build(options);
  await assert.rejects(run(scratch, node, outfile), ({ stdout }) => /seems minified.*keepNames/.test(stdout));
}

/** What each major's project shows besides. */
const MORE = {
  async 10(app) {
    for (const script of ['src/old-peers.cjs', 'src/otel.cjs'])
      assert.match(await run(app, node, script), /^exercised$/m);
    await install(app, 'bullmq@5.12', '--package-lock-only');
  },
  async 11(app) {
    for (const script of ['src/successor-registry.cjs', 'src/otel.cjs'])
      assert.match(await run(app, 'npx', '-y', '-p', 'node@24', 'node', script), /^exercised$/m);
    await assertBundles(app);
  },
  async 12(app) {
    for (const installed of ['node_modules', 'package-lock.json'])
      rmSync(join(app, installed), { recursive: true });
    await run(app, 'npx', '-y', 'pnpm@10', 'install', '--store-dir', join(scratch, 'store'));
    assert.match(await run(app, node, 'dist/main.js'), /^exercised$/m);
  },
};

describe('the package', { concurrency: 2 }, () => {
  let gitUrl, tarball;

  before(async () => {
    gitUrl = await commitWorkingTree();
    tarball = await pack();
  });

  after(() => rmSync(scratch, { recursive: true, force: true }));

  // Each install from git installs every dev dependency. Equal files let one of them stand for all majors.
  it("builds from a git URL into the tarball's very files, and works", async () => {
    const app = join(scratch, 'git');
    await installConsumer(app, 12, gitUrl);
    await run(scratch, 'tar', '-xzf', tarball);
    await run(scratch, 'diff', '-r', 'package', join(app, 'node_modules/nestjs-timebox'));
    await assertAppWorks(app, 12);
  });

  for (const major of [12, 11, 10]) {
    it(`times out, retries and serves metrics on Nest ${major}, from the tarball`, async () => {
      const app = join(scratch, `nest-${major}`);
      await installConsumer(app, major, tarball);
      await assertAppWorks(app, major);
      await MORE[major](app);
    });
  }

  it('passes publint', () => run(root, 'node_modules/.bin/publint', '--strict', tarball));

  it('has the right types under every module resolution', () =>
    run(root, 'node_modules/.bin/attw', '--format', 'ascii', tarball));

  for (const { specifier, commonJs } of entryPoints) {
    it(`exports the same names from both builds of ${specifier}`, async () => {
      const names = Object.keys(await import(specifier));
      assert.notDeepEqual(names, []);
      assert.deepEqual(Object.keys(createRequire(root)(commonJs)).sort(), names);
    });
  }
});

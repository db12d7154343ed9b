import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';

const root = fileURLToPath(new URL('../..', import.meta.url));
const door = (name: string) => `import '../../${name}/src/index.js';`;

/** A file of packages/, its code, and the rules that it breaks. */
const cases: [file: string, code: string, broken: string[]][] = [
  ['core/src/upward.ts', door('prometheus'), ['direction']],
  ['prometheus/src/upward.ts', door('nest'), ['direction']],
  ['nest/src/upward.ts', door('http'), ['direction']],
  ['index.ts', "import './http/src/index.js'; import './nest/src/index.js';", ['direction']],
  ['pg/src/sideways.ts', door('http'), ['direction']],
  ['redis/src/sideways.ts', door('http'), ['direction']],
  ['redis/src/store.ts', door('tasks'), []],
  ['http/src/downward.ts', door('nest') + door('core') + "import 'node:http'; import './index.js';", []],
  ['nest/src/deep.ts', "import '../../core/src/upward.js';", ['through-the-index']],
  ['core/src/nest.ts', "import type { Type } from '@nestjs/common';", ['core-stands-alone']],
  ['core/src/metrics.ts', "import 'prom-client';", ['core-stands-alone']],
  ['core/src/allowed.ts', "import 'rxjs'; import 'ms';", []],
  ['nest/src/optional.ts', "import '@nestjs/swagger';", ['root-loads-no-optional-peer']],
  ['nest/src/lazy.ts', "await import('@nestjs/swagger');", []],
  ['http/src/optional.ts', "import '@nestjs/swagger';", []],
  ['http/src/undeclared.ts', "import 'fast-check';", ['declared-dependencies']],
  ['http/src/unknown.ts', "import 'nestjs-timebox';", ['declared-dependencies']],
  ['core/src/cycle-a.ts', "import './cycle-b.js';", ['no-runtime-cycle']],
  ['core/src/cycle-b.ts', "import './cycle-a.js';", ['no-runtime-cycle']],
  ['core/src/pipeline/up.ts', "import type { A } from '../runtime/down.js';", ['floors']],
  ['core/src/runtime/down.ts', "import '../policies/a/a.js'; export type A = 1;", []],
  ['core/src/stray/any.ts', "import '../policies/a/a.js';", ['floors']],
  ['core/src/policies/a/a.ts', "import '../policy.js';", []],
  ['core/src/policies/policy.ts', "import 'node:util';", []],
  ['core/src/policies/b/b.ts', "import '../a/a.js';", ['policies-stand-alone']],
  ['core/src/results/kind.ts', "import '../policies/a/a.js';", ['results-know-no-policy']],
  ['nest/src/application/up.ts', "import type { A } from '../methods/down.js';", ['floors']],
  ['nest/src/methods/down.ts', "import 'node:util'; export type A = 1;", []],
  ['core/src/types-a.ts', "import './types-b.js'; export type A = 1;", []],
  ['core/src/types-b.ts', "import type { A } from './types-a.js';", []],
];

describe('the import rules', () => {
  const project = mkdtempSync(join(tmpdir(), 'timebox-imports-'));
  let modules: { source: string; dependencies: { rules?: { name: string }[] }[] }[];

  function write(file: string, text: string) {
    mkdirSync(dirname(join(project, file)), { recursive: true });
    writeFileSync(join(project, file), text);
  }

  beforeAll(() => {
    cpSync(join(root, '.dependency-cruiser.mjs'), join(project, '.dependency-cruiser.mjs'));
    symlinkSync(join(root, 'node_modules'), join(project, 'node_modules'), 'junction');
    write(
      'package.json',
      JSON.stringify({
        dependencies: { ms: '*' },
        peerDependencies: { '@nestjs/common': '*', '@nestjs/swagger': '*', 'prom-client': '*', rxjs: '*' },
        peerDependenciesMeta: { '@nestjs/swagger': { optional: true } },
      }),
    );
    for (const name of ['core', 'prometheus', 'nest', 'http', 'tasks'])
      write(`packages/${name}/src/index.ts`, '');
    for (const [file, code] of cases) write(`packages/${file}`, code);

    const cruiser = join(root, 'node_modules/dependency-cruiser/bin/dependency-cruise.mjs');
    const { stdout, stderr } = spawnSync(process.execPath, [cruiser, '--output-type', 'json', 'packages'], {
      cwd: project,
      encoding: 'utf8',
    });
    if (!stdout) throw new Error(stderr);
    modules = JSON.parse(stdout).modules;
  });

  afterAll(() => rmSync(project, { recursive: true }));

  it.each(cases)('find that %s, with %s, breaks %j', (file, _code, broken) => {
    const { dependencies } = modules.find(({ source }) => source === `packages/${file}`)!;
    expect(dependencies.flatMap(({ rules = [] }) => rules.map(({ name }) => name))).toEqual(broken);
  });
});

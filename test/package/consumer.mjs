import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Resolves with a command's standard output. Rejects with all its output if it fails or hangs. */
export function run(cwd, command, ...args) {
  return new Promise((resolve, reject) => {
    execFile(command, args, { cwd, timeout: 600_000, maxBuffer: 2 ** 26 }, (error, stdout) => {
      if (error) reject(Object.assign(new Error(`${error.message}\n${stdout}`), { stdout }));
      else resolve(stdout);
    });
  });
}

/** Each major's usual project: its module system, its compiler and its way of resolving types. */
const PROJECTS = {
  12: { type: 'module', module: 'nodenext', packages: { typescript: '~6.0', piscina: '^5' } },
  11: {
    type: 'commonjs',
    module: 'nodenext',
    packages: {
      typescript: '^5.7',
      jest: '^30',
      'ts-jest': '^29.4',
      piscina: '^5',
      esbuild: '^0.25',
      '@prometheus-io/client': '0.16.1',
      '@opentelemetry/api': '^1.9',
      '@opentelemetry/exporter-prometheus': '0.302.0',
      '@opentelemetry/sdk-metrics': '3.1.2',
    },
  },
  10: {
    type: 'commonjs',
    module: 'commonjs',
    packages: {
      typescript: '~5.1',
      'reflect-metadata': '^0.1.13',
      // Old versions that applications have, and that must not block the install.
      '@opentelemetry/api': '~1.9',
      '@opentelemetry/exporter-prometheus': '0.57.2',
      '@opentelemetry/sdk-metrics': '1.30.1',
      bullmq: '^4',
      graphql: '^15',
      ioredis: '^4',
      pg: '8.8.0',
      piscina: '^4',
      'prom-client': '^14',
    },
  },
};

/** Makes `folder` a project on the given major of Nest, with app/ as its source and the library from `source`. */
export async function installConsumer(folder, major, source) {
  const { type, module, packages } = PROJECTS[major];
  const nest = ['common', 'core', 'platform-express', 'terminus', 'testing'].map((name) => [
    `@nestjs/${name}`,
    `^${major}`,
  ]);
  const write = (file, json) => writeFileSync(join(folder, file), JSON.stringify(json));

  mkdirSync(folder);
  cpSync(new URL('app', import.meta.url), join(folder, 'src'), { recursive: true });
  write('package.json', {
    private: true,
    type,
    // prom-client, rxjs and reflect-metadata are left for npm to install as peers.
    dependencies: {
      ...Object.fromEntries(nest),
      '@types/node': '^20',
      ...packages,
      'nestjs-timebox': source,
    },
    jest: {
      rootDir: 'src',
      transform: { '\\.ts$': 'ts-jest' },
      // Only because the same source serves the ESM app, whose relative imports need an extension.
      moduleNameMapper: { '^(\\./(?:app\\.module|exercise))\\.js$': '$1' },
    },
  });
  write('tsconfig.json', {
    compilerOptions: {
      module,
      target: 'ES2021',
      types: ['node'],
      strict: true,
      isolatedModules: true,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      rootDir: 'src',
      outDir: 'dist',
    },
    files: [
      'src/main.ts',
      'src/health.ts',
      ...(major === 11 ? ['src/successor.ts'] : []),
      ...(major >= 11 ? ['src/adapters.ts', 'src/adapters.worker.ts'] : []),
    ],
  });
  await install(folder);
}

export function install(folder, ...packages) {
  return run(
    folder,
    'npm',
    'install',
    '--no-audit',
    '--no-fund',
    '--prefer-offline',
    '--loglevel=error',
    ...packages,
  );
}

/**
 * Compiles the project, and resolves with the errors in the app and in this library's types. `skipLibCheck`
 * is off in order to see the latter, so errors in other packages' types are left out here.
 */
export async function compileErrors(folder) {
  try {
    await run(folder, process.execPath, 'node_modules/typescript/bin/tsc', '--pretty', 'false');
    return [];
  } catch (error) {
    const errors = error.stdout.split('\n').filter((line) => /error TS\d+/.test(line));
    if (errors.length === 0) throw error;
    return errors.filter((line) => !/^node_modules\/(?!nestjs-timebox\/)/.test(line));
  }
}

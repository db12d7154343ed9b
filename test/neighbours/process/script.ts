import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const PRELUDE = `import 'reflect-metadata';
  import { createRequire } from 'node:module';
  const require = createRequire(import.meta.url);
  const hang = () => new Promise(() => {});
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const decorate = ({ prototype }, key, ...decorators) => {
    const descriptor = Object.getOwnPropertyDescriptor(prototype, key);
    Object.defineProperty(prototype, key, Reflect.decorate(decorators, prototype, key, descriptor));
  };`;

/** Runs a module in a process of its own, against the built package. */
export function runScript(script: string, flags: string[] = []) {
  const args = [...flags, '--input-type=module', '-e', `${PRELUDE}\n${script}`];
  const options = {
    cwd: fileURLToPath(new URL('../../..', import.meta.url)),
    timeout: 60_000,
    env: { NO_COLOR: '1' },
  };
  return new Promise<{ code: unknown; lines: string[]; stderr: string }>((resolve) =>
    execFile(process.execPath, args, options, (error, stdout, stderr) =>
      resolve({
        code: error ? (error.code ?? error.signal) : 0,
        lines: stdout.split('\n').filter(Boolean),
        stderr,
      }),
    ),
  );
}

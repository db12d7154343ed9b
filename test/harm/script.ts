import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const PRELUDE = `import 'reflect-metadata';
  const hang = () => new Promise(() => {});
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const turn = () => new Promise((resolve) => setImmediate(resolve));
  const print = (value) => console.log(JSON.stringify(value));
  const decorate = ({ prototype }, key, ...decorators) => {
    const descriptor = Object.getOwnPropertyDescriptor(prototype, key);
    Object.defineProperty(prototype, key, Reflect.decorate(decorators, prototype, key, descriptor));
  };`;

/**
 * Runs a module against the built package, and gives the last value that it passed to `print`. It rejects unless
 * the process exits by itself, with code 0.
 */
export async function runScript(script: string): Promise<any> {
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--expose-gc', '--no-warnings', '--input-type=module', '-e', `${PRELUDE}\n${script}`],
    { cwd: fileURLToPath(new URL('../..', import.meta.url)), timeout: 25_000 },
  ).catch(({ code, signal, stderr }) => {
    throw new Error(`The process ended with ${code ?? signal}:\n${stderr}`);
  });
  return JSON.parse(stdout.trim().split('\n').at(-1)!);
}

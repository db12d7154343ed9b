import { spawn } from 'node:child_process';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Binary, binaryPath } from './binary-path.js';

const START_LIMIT = 60_000;

interface Program {
  args: string[];
  /** What it prints once it takes connections. */
  ready: RegExp;
  /** Its environment, besides PATH and a HOME in the folder. */
  env?: Record<string, string>;
}

type Run = (binary: Binary, program: Program) => Promise<void>;

/**
 * Lets `start` run a server's programs in a temporary folder. `close()` ends them and removes the folder, as does
 * a failure to start.
 */
export async function inServerFolder<T>(name: string, start: (folder: string, run: Run) => Promise<T>) {
  const folder = await mkdtemp(join(tmpdir(), `timebox-${name}-`));
  const stops: (() => Promise<unknown>)[] = [];

  const run: Run = (binary, { args, ready, env }) => {
    const child = spawn(binaryPath(binary), args, {
      cwd: folder,
      env: { PATH: process.env.PATH, HOME: folder, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const closed = new Promise((resolve) => child.once('close', resolve));
    stops.unshift(() => (child.kill('SIGKILL'), closed));

    return new Promise((resolve, reject) => {
      let output = '';
      const fail = (why: string): void => reject(new Error(`${binary} ${why}:\n${output}`));
      const read = (chunk: Buffer): void => {
        output = (output + chunk.toString()).slice(-10_000);
        if (ready.test(output)) resolve();
      };
      child.stdout.on('data', read);
      child.stderr.on('data', read);
      child.once('error', reject);
      child.once('close', () => fail('ended before it was ready'));
      setTimeout(fail, START_LIMIT, 'was not ready in time').unref();
    });
  };

  async function close(): Promise<void> {
    for (const stop of stops.splice(0)) await stop();
    await rm(folder, { recursive: true, force: true });
  }

  try {
    return { ...(await start(folder, run)), close };
  } catch (error) {
    await close();
    throw error;
  }
}

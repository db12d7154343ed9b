import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const ENTRY = fileURLToPath(new URL('../../examples/dist/shop/src/main.js', import.meta.url));

/** Under jest's own limit, so that a failure shows what the example printed. */
const PATIENCE_MS = 20_000;

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

export interface ShopProcess {
  /** Everything printed so far, stdout and stderr together. */
  output(): string;
  /** Resolves once the output matches. Rejects if the process ends first, or takes too long. */
  waitFor(pattern: RegExp): Promise<RegExpExecArray>;
  /** Resolves once the process has ended and all its output is read. */
  readonly exited: Promise<Exit>;
  /** Signals the process and waits for its end. One that does not end is killed. Safe to repeat. */
  stop(signal?: NodeJS.Signals): Promise<Exit>;
}

export interface Shop extends ShopProcess {
  readonly url: string;
}

/** Runs the built example, on a free port unless `env` names one. The caller must `stop` it. */
export function spawnShop(env: NodeJS.ProcessEnv = {}): ShopProcess {
  if (!existsSync(ENTRY)) {
    throw new Error('The example is not built. Run `npm run build && npm run build:examples`.');
  }
  const child = spawn(process.execPath, [ENTRY], {
    env: { ...process.env, NO_COLOR: '1', PORT: '0', ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });

  let output = '';
  const waiters = new Set<() => void>();
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text: string) => {
      output += text;
      for (const check of waiters) check();
    });
  }
  const exited = new Promise<Exit>((resolve, reject) => {
    child.once('error', reject).once('close', (code, signal) => {
      resolve({ code, signal });
    });
  });

  function waitFor(pattern: RegExp): Promise<RegExpExecArray> {
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        clearTimeout(timer);
        waiters.delete(check);
        const match = pattern.exec(output);
        if (match) resolve(match);
        else reject(new Error(`The example did not print ${String(pattern)}, but:\n${output}`));
      };
      const check = (): void => {
        if (pattern.test(output)) finish();
      };
      const timer = setTimeout(finish, PATIENCE_MS);
      waiters.add(check);
      exited.then(finish, finish);
      check();
    });
  }

  function stop(signal: NodeJS.Signals = 'SIGINT'): Promise<Exit> {
    child.kill(signal);
    const timer = setTimeout(() => child.kill('SIGKILL'), PATIENCE_MS);
    return exited.finally(() => {
      clearTimeout(timer);
    });
  }

  return { output: () => output, waitFor, exited, stop };
}

/** Runs the built example and waits for the end of its tour. The caller must `stop` it. */
export async function startShop(env?: NodeJS.ProcessEnv): Promise<Shop> {
  const shop = spawnShop(env);
  try {
    const [, url] = await shop.waitFor(/The shop is at (\S+),[^]*Press Ctrl-C/);
    return { ...shop, url };
  } catch (error) {
    await shop.stop('SIGKILL');
    throw error;
  }
}

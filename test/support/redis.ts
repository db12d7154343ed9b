import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { binaryPath } from './binary-path.js';
import { freePort } from './free-port.js';

export type TestRedis = Awaited<ReturnType<typeof startRedis>>;

const host = '127.0.0.1';

/**
 * Starts redis-server on a free loopback port, in a temporary folder. It keeps nothing on disk unless `args`
 * say so. Call it inside `describeWith('redis-server')`, and pair it with `close()`. With `sentinel`, the lines
 * of a configuration file, it is a Sentinel.
 *
 * @example startRedis(['--appendonly', 'yes', '--appendfsync', 'always'])
 */
export async function startRedis(args: readonly string[] = [], sentinel?: readonly string[]) {
  const folder = await mkdtemp(join(tmpdir(), 'timebox-redis-'));
  const port = await freePort();
  let server: ChildProcess | undefined;
  const mode = sentinel ? [join(folder, 'sentinel.conf'), '--sentinel'] : [];
  if (sentinel) await writeFile(mode[0], sentinel.join('\n'));

  async function start(): Promise<void> {
    if (server) throw new Error('redis-server is running already');
    const own = [...mode, '--bind', host, '--port', String(port), '--dir', folder, '--save', ''];
    const child = spawn(binaryPath('redis-server'), [...own, ...args], { stdio: ['ignore', 'pipe', 'pipe'] });
    server = child;
    child.once('close', () => (server = undefined));
    await untilReady(child);
  }

  async function end(signal: NodeJS.Signals): Promise<void> {
    if (!server) return;
    const closed = once(server, 'close');
    server.kill(signal);
    await closed;
  }

  async function close(): Promise<void> {
    await end('SIGKILL');
    await rm(folder, { recursive: true, force: true });
  }

  await start().catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return {
    host,
    port,
    folder,
    url: `redis://${host}:${port}`,
    /** Shuts it down in good order. The folder stays. */
    stop: () => end('SIGTERM'),
    /** Ends it as a crash would. The folder stays. */
    kill: () => end('SIGKILL'),
    /** Starts it again on the same port and folder, after stopping it if it runs. */
    restart: () => end('SIGTERM').then(start),
    /** Ends it and removes the folder. */
    close,
  };
}

function untilReady(child: ChildProcess): Promise<void> {
  return new Promise((resolve, reject) => {
    let output = '';
    const read = (chunk: Buffer): void => {
      output = (output + chunk.toString()).slice(-10_000);
      if (/Ready to accept connections|Sentinel ID is/.test(output)) resolve();
    };
    child.stdout?.on('data', read);
    child.stderr?.on('data', read);
    child.once('error', reject);
    child.once('close', () => reject(new Error(`redis-server ended before it was ready:\n${output}`)));
  });
}

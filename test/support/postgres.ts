import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { binaryPath } from './binary-path.js';
import { freePort } from './free-port.js';

const run = promisify(execFile);

export type Postgres = Awaited<ReturnType<typeof startPostgres>>;

/** PostgreSQL refuses to run as root, so root runs it as `nobody`. */
function account(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined;
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

/**
 * Starts an empty server that trusts the user `postgres`, on a free loopback port and on a Unix socket in
 * `folder`. With `tls` it also offers TLS, under the certificate `ca` for `localhost`.
 * Call it in a suite of `describeWith('postgres', 'initdb')`.
 */
export async function startPostgres({ tls = false } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'timebox-pg-'));
  const data = join(folder, 'data');
  const owner = account();
  const options = { ...owner, cwd: folder };
  let stopServer = (): Promise<unknown> => Promise.resolve();
  const stop = async () => {
    await stopServer();
    rmSync(folder, { recursive: true, force: true });
  };

  try {
    if (owner) chownSync(folder, owner.uid, owner.gid);
    const init = ['-D', data, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
    await run(binaryPath('initdb'), init, options);
    if (tls) {
      // Debian's PostgreSQL depends on openssl.
      const request =
        'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=localhost ' +
        '-addext subjectAltName=DNS:localhost -keyout data/server.key -out data/server.crt';
      await run('openssl', request.split(' '), options);
    }

    const port = await freePort();
    const args = ['-D', data, '-h', '127.0.0.1', '-p', String(port), '-k', folder, '-F', '-c', `ssl=${tls}`];
    const server = spawn(binaryPath('postgres'), args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
    const closed = once(server, 'close');
    stopServer = () => (server.kill('SIGQUIT'), closed);
    let log = '';
    server.stderr.on('data', (chunk) => (log = (log + String(chunk)).slice(-10_000)));
    for (const end = performance.now() + 20_000; !log.includes('ready to accept connections');) {
      if (server.exitCode !== null || performance.now() > end) throw new Error(`No PostgreSQL:\n${log}`);
      await delay(10);
    }

    const ca = tls ? readFileSync(join(data, 'server.crt'), 'utf8') : undefined;
    return { port, folder, ca, url: `postgres://postgres@127.0.0.1:${port}/postgres`, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

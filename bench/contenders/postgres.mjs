import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

/** Debian keeps the server's programs off PATH, in a folder for each version. */
const DEBIAN = '/usr/lib/postgresql';

async function freePort() {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address();
  await once(listener.close(), 'close');
  return port;
}

/** Starts an empty PostgreSQL on loopback. */
export async function startPostgres() {
  const cwd = mkdtempSync(join(tmpdir(), 'timebox-bench-'));
  const folders = existsSync(DEBIAN)
    ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin'))
    : [];
  const options = { cwd, env: { PATH: [...folders, process.env.PATH].join(delimiter) } };
  // It refuses to run as root.
  if (process.getuid() === 0) {
    const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
    chownSync(cwd, uid, gid);
    Object.assign(options, { uid, gid });
  }
  execFileSync('initdb', ['-D', 'data', '-U', 'postgres', '-A', 'trust', '--no-sync'], options);
  const port = await freePort();
  const server = spawn('postgres', ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', cwd], options);
  const closed = once(server, 'close');
  process.once('exit', () => server.kill('SIGQUIT'));
  await new Promise((resolve, reject) => {
    server.stderr.on('data', (line) => line.includes('ready to accept connections') && resolve());
    void closed.then(() => reject(new Error('PostgreSQL did not start.')));
  });
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    async stop() {
      server.kill('SIGQUIT');
      await closed;
      rmSync(cwd, { recursive: true });
    },
  };
}

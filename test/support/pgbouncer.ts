import { chmod, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePort } from './free-port.js';
import { inServerFolder } from './server-folder.js';

/**
 * Starts PgBouncer on a free loopback port, pooling by transaction over `size` connections to a server of
 * `startPostgres()`. Call it inside `describeWith('pgbouncer')`, and pair it with `close()`.
 */
export function startPgBouncer(postgres: { port: number }, { size = 10 } = {}) {
  return inServerFolder('pgbouncer', async (folder, run) => {
    const port = await freePort();
    const config = join(folder, 'pgbouncer.ini');
    const lines = [
      '[databases]',
      `postgres = host=127.0.0.1 port=${postgres.port} user=postgres`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = any',
      'pool_mode = transaction',
      `default_pool_size = ${size}`,
    ];
    await writeFile(config, lines.join('\n') + '\n');
    // PgBouncer refuses to run as root, so root has it become `nobody`, who must be able to read the folder.
    const account = process.getuid?.() === 0 ? ['--user', 'nobody'] : [];
    await chmod(folder, 0o755);
    await run('pgbouncer', { args: [...account, config], ready: /process up/ });
    return { port, url: `postgres://postgres@127.0.0.1:${port}/postgres` };
  });
}

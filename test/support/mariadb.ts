import { execFile } from 'node:child_process';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { binaryPath } from './binary-path.js';
import { freePort } from './free-port.js';
import { inServerFolder } from './server-folder.js';

export type MariaDb = Awaited<ReturnType<typeof startMariaDb>>;

/**
 * Starts a server with the empty database `test`, on a free loopback port and on `socketPath`. `root` has no
 * password. Call it inside `describeWith('mariadbd', 'mariadb-install-db')`, and pair it with `close()`.
 */
export function startMariaDb() {
  return inServerFolder('mariadb', async (folder, run) => {
    const common = [
      '--no-defaults',
      `--datadir=${join(folder, 'data')}`,
      `--user=${userInfo().username}`,
      '--innodb-log-file-size=8M',
      '--innodb-buffer-pool-size=32M',
      '--innodb-flush-log-at-trx-commit=0',
      '--debug-no-sync',
    ];
    const install = [...common, '--auth-root-authentication-method=normal', '--skip-name-resolve'];
    await promisify(execFile)(binaryPath('mariadb-install-db'), install);

    const port = await freePort();
    const socketPath = join(folder, 'socket');
    const listen = ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${socketPath}`];
    await run('mariadbd', {
      args: [...common, ...listen, '--skip-name-resolve'],
      ready: /ready for connections/,
    });
    return { config: { host: '127.0.0.1', port, user: 'root', database: 'test' }, socketPath };
  });
}

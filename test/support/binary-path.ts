import { accessSync, constants, existsSync, readdirSync, statSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The programs that tests run, each with the Debian package that has it. `.ci/run` installs these. */
const DEBIAN_PACKAGES = {
  prometheus: 'prometheus',
  promtool: 'prometheus',
  'redis-server': 'redis-server',
  'redis-cli': 'redis-tools',
  postgres: 'postgresql',
  initdb: 'postgresql',
  pg_ctl: 'postgresql',
  chromium: 'chromium',
  'rabbitmq-server': 'rabbitmq-server',
  epmd: 'rabbitmq-server',
  'nats-server': 'nats-server',
  mosquitto: 'mosquitto',
  mariadbd: 'mariadb-server',
  'mariadb-install-db': 'mariadb-server',
  pgbouncer: 'pgbouncer',
  java: 'default-jre-headless',
} as const;

export type Binary = keyof typeof DEBIAN_PACKAGES;

/** It comes before PATH, where Debian's `rabbitmq-server` is a wrapper that switches to another user. */
const RABBITMQ_FOLDER = '/usr/lib/rabbitmq/bin';

/** Debian keeps PostgreSQL's server programs off PATH, in a folder per version. Newest first. */
function postgresFolders(): string[] {
  const base = '/usr/lib/postgresql';
  if (!existsSync(base)) return [];
  return readdirSync(base)
    .sort((a, b) => Number(b) - Number(a))
    .map((version) => join(base, version, 'bin'));
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function findBinary(name: Binary): string | undefined {
  const onPath = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  // Only root has /usr/sbin on its PATH.
  const folders = [RABBITMQ_FOLDER, ...onPath, '/usr/sbin', ...postgresFolders()];
  return folders.map((folder) => join(folder, name)).find(isExecutable);
}

function howToInstall(missing: readonly Binary[]): string {
  const packages = new Set(missing.map((name) => DEBIAN_PACKAGES[name]));
  return `${missing.join(', ')} not found. On Debian: apt-get install ${[...packages].join(' ')}`;
}

/** The full path of a program. Call it in a test or hook of `describeWith`: it throws if there is none. */
export function binaryPath(name: Binary): string {
  const path = findBinary(name);
  if (path === undefined) throw new Error(howToInstall([name]));
  return path;
}

/** What to install, if one of these programs is not there. */
export function missingBinaries(needed: readonly Binary[]): string | undefined {
  const missing = needed.filter((name) => findBinary(name) === undefined);
  return missing.length === 0 ? undefined : howToInstall(missing);
}

// Usage: install.mjs [folder [flags for npm]]
// Runs `npm ci` in the root, or in a folder of it, unless node_modules there already holds what the lockfile
// asks for. It runs before anything is installed, so it may import only Node's own modules.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const [name = '.', ...flags] = process.argv.slice(2);
const folder = new URL(`../${name}/`, import.meta.url);

/**
 * @param {string} path
 * @returns {Record<string, { version?: string, optional?: boolean }>}
 */
function lockedPackages(path) {
  const file = new URL(path, folder);
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')).packages : {};
}

// npm writes this record last, so an interrupted install has none.
const installed = lockedPackages('node_modules/.package-lock.json');
const upToDate = Object.entries(lockedPackages('package-lock.json')).every(
  ([path, { version, optional }]) => {
    if (path === '') return true;
    // Optional packages are absent when they are built for another platform.
    if (!(path in installed)) return optional;
    return installed[path].version === version && existsSync(new URL(path, folder));
  },
);

if (!upToDate) {
  console.log('Installing dependencies...');
  const command = ['npm ci --include=dev --no-audit --no-fund --loglevel=error', ...flags].join(' ');
  const { status } = spawnSync(command, { cwd: folder, stdio: 'inherit', shell: true });
  process.exitCode = status ?? 1;
}

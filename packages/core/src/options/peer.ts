import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { TimeboxConfigError } from '../errors/config-error.js';

function manifestOf(name: string): string | undefined {
  const { resolve } = createRequire(import.meta.url);
  try {
    // The only way under Yarn's Plug'n'Play, which has no node_modules.
    return resolve(`${name}/package.json`);
  } catch {
    // A package's `exports` may hide the file.
    return (resolve.paths(name) ?? []).map((folder) => join(folder, name, 'package.json')).find(existsSync);
  }
}

/** Undefined where it cannot be told, as in a bundle. */
function installedVersion(name: string): string | undefined {
  try {
    const manifest = manifestOf(name);
    return manifest && (JSON.parse(readFileSync(manifest, 'utf8')) as { version?: string }).version;
  } catch {
    return undefined;
  }
}

/**
 * Refuses an optional peer that is older than `least`. Its range in package.json cannot do that: npm would then
 * refuse to install beside an old version that the application never uses with this package.
 */
export function checkPeer(user: string, name: string, least: string): void {
  const version = installedVersion(name);
  if (version !== undefined && version.localeCompare(least, 'en', { numeric: true }) < 0)
    throw new TimeboxConfigError(`${user} needs ${name} ${least} or later, but ${version} is installed`);
}

import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';

/**
 * The URL of the built library. A package can import itself by name only from under its own
 * package.json, and this folder has another, so the name is resolved from the root.
 */
export function libraryUrl(subpath = '') {
  const fromRoot = createRequire(new URL('../../package.json', import.meta.url));
  return pathToFileURL(fromRoot.resolve(`nestjs-timebox${subpath}`)).href;
}

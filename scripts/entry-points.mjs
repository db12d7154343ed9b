import { readFileSync } from 'node:fs';

const manifest = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));

/**
 * The public entry points, read from the `exports` of package.json.
 * @type {{ specifier: string, types: string, commonJs: string }[]}
 */
export const entryPoints = Object.entries(manifest.exports)
  .filter(([, target]) => target.import)
  .map(([subpath, target]) => ({
    specifier: manifest.name + subpath.slice(1),
    types: target.import.replace(/\.js$/, '.d.ts'),
    commonJs: target.require,
  }));

/* eslint-disable @typescript-eslint/no-require-imports -- Piscina loads this with `require`. */
const { pathToFileURL } = require('node:url');

/** @typedef {(input: unknown) => unknown} Task */

/**
 * One thread has one file, and only its functions are kept.
 * @type {Map<string, Task>}
 */
const found = new Map();

/**
 * @param {string} filename
 * @param {string} name
 */
async function required(filename, name) {
  try {
    const loaded = require(filename);
    const isModule = loaded?.__esModule || loaded?.[Symbol.toStringTag] === 'Module';
    return await (name === 'default' && !isModule ? loaded : loaded[name]);
  } catch {
    // `import` may be able to load it. If not, it says why.
    return undefined;
  }
}

/**
 * Finds a function, or the promise of one, as piscina does: by `require`, which honours its hooks, then by `import`.
 * @param {string} filename
 * @param {string} name
 * @returns {Promise<Task | undefined>}
 */
exports.findExport = async (filename, name) => {
  let task = found.get(name) ?? (await required(filename, name));
  if (typeof task !== 'function') task = await (await import(pathToFileURL(filename).href))[name];
  if (typeof task !== 'function') return undefined;
  found.set(name, task);
  return task;
};

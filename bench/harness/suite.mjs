import { readdirSync } from 'node:fs';

/**
 * The default export of a file in `suites/`. The runner loads it before the peers are installed,
 * so it imports libraries only inside its functions.
 *
 * @typedef {object} Suite
 * @property {string} title What is measured.
 * @property {string} unit
 * @property {string} subject The contender that the ratios and targets are about.
 * @property {Record<string, { description: string }>} contenders
 * @property {(contender: object) => Promise<number>} measure Takes one sample, in a process of its
 *   own that has `gc()`. Throws if the contender did not do the work.
 * @property {Target[]} targets
 */

/**
 * A bound on a median: in the suite's unit, or with `of` as a ratio to that contender. `beyond` names a
 * contender whose median is first taken off both, and `subject` another than the suite's.
 *
 * @typedef {({ atMost: number } | { atLeast: number }) & { of?: string, beyond?: string, subject?: string }} Target
 */

const DIRECTORY = new URL('../suites/', import.meta.url);

export function suiteNames() {
  return readdirSync(DIRECTORY)
    .filter((file) => file.endsWith('.mjs'))
    .map((file) => file.slice(0, -'.mjs'.length))
    .sort();
}

/** @returns {Promise<Suite>} */
export async function loadSuite(name) {
  const { default: suite } = await import(new URL(`${name}.mjs`, DIRECTORY).href);
  // A misspelt name would otherwise pass for a contender that `--only` left out.
  for (const contender of [
    suite.subject,
    ...suite.targets.flatMap(({ of, beyond, subject }) => [of, beyond, subject].filter(Boolean)),
  ]) {
    if (!Object.hasOwn(suite.contenders, contender)) {
      throw new Error(`Suite "${name}" refers to "${contender}", which is not a contender in it.`);
    }
  }
  return suite;
}

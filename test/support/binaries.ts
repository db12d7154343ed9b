import { describe, it } from '@jest/globals';
import { type Binary, missingBinaries } from './binary-path.js';

export { binaryPath } from './binary-path.js';

/**
 * A `describe` for a suite that needs these programs. Without one of them the suite is skipped with a line
 * saying what to install, or fails under `CI=true`.
 *
 * @example describeWith('promtool')('a scrape', () => { ... });
 */
export function describeWith(...needed: Binary[]): (title: string, suite: () => void) => void {
  const missing = missingBinaries(needed);
  if (missing === undefined) return describe;

  return (title, suite) => {
    if (process.env.CI === 'true') {
      it(title, () => {
        throw new Error(missing);
      });
    } else {
      process.stderr.write(`Skipping "${title}": ${missing}\n`);
      describe.skip(title, suite);
    }
  };
}

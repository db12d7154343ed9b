import { describe, it } from 'node:test';
import { type Binary, missingBinaries } from '../../support/binary-path.js';

/**
 * A `describe` for a suite that needs these programs. Without one of them the suite is skipped with a line
 * saying what to install, or fails under `CI=true`.
 *
 * @example describeWith('postgres', 'initdb')('Knex', () => { ... });
 */
export function describeWith(...needed: Binary[]): (title: string, suite: () => void) => void {
  const missing = missingBinaries(needed);
  return (title, suite) => {
    if (missing === undefined) {
      describe(title, suite);
    } else if (process.env.CI === 'true') {
      it(title, () => {
        throw new Error(missing);
      });
    } else {
      it(title, { skip: missing });
    }
  };
}

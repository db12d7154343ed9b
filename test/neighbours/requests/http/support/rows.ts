import { Readable } from 'node:stream';
import type { Hold } from './hold.js';

export const FIRST_ROW = 'first row\n';
export const LAST_ROW = 'last row\n';
export const ALL_ROWS = FIRST_ROW + LAST_ROW;

/** A source that gives its first row at once, and its last when the hold is released. */
export function rowsAround(hold: Hold) {
  const rows = new Readable({ read() {} });
  rows.push(FIRST_ROW);
  hold.wait().then(
    () => rows.push(LAST_ROW) && rows.push(null),
    (error) => rows.destroy(error),
  );
  return rows;
}

import type { Cases } from './bench.js';
import { CLEAN_UPS } from './clean-ups.js';
import { COMMITS } from './commits.js';
import { CONNECTIONS } from './connections.js';
import { OPEN_TRANSACTIONS } from './open-transactions.js';

export type { Database } from './bench.js';

/** What every bound pool does after an abort, by the title of each group. */
export const AFTER_ABORT: Record<string, Cases> = {
  'clean-up': CLEAN_UPS,
  'a connection': CONNECTIONS,
  'a transaction that was open': OPEN_TRANSACTIONS,
  'a COMMIT that was on its way': COMMITS,
};

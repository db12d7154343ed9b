import type { ClientKind } from '../client-kind.js';
import { hasMethods, peek } from '../shape.js';

export const OTHER_DRIVER =
  'Only the drivers pg and mysql2 can be bound. With another, pass currentSignal() or remainingTime() to its queries';

/** @param cure - How the client's library is told to use mysql2. */
export function needsMysql2(driver: string, cure: string): string {
  return `The ${driver} driver cannot be bound, but mysql2 can, and it works with MySQL and MariaDB: ${cure}`;
}

function unbindable(name: string, matches: (value: object) => boolean, problem: string): ClientKind {
  return {
    name,
    coreOf: (value) => matches(value) && value,
    bind: (_core, binder) => binder.giveUp(problem),
  };
}

const NEEDS_POOL = 'Only a pool can be bound, since a cancel may have to close the connection';

/** Clients that users would expect to be bound, so that silence would mislead them. */
export const UNBINDABLE: readonly ClientKind[] = [
  unbindable(
    'postgres.js',
    (value) => typeof value === 'function' && hasMethods(value, 'unsafe', 'begin', 'listen'),
    'postgres.js cannot cancel a query without risk to the next one. Use a Pool of pg, or begin each transaction ' +
      'with SET LOCAL statement_timeout, set from remainingTime(). The page "What stops, and how" also has a recipe that cancels',
  ),
  unbindable(
    'Slonik',
    (value) => hasMethods(value, 'anyFirst', 'maybeOneFirst', 'transaction', 'end'),
    'Slonik keeps a pool of its own. Give it a statementTimeout',
  ),
  unbindable(
    'mariadb pool',
    (value) => hasMethods(value, 'getConnection', 'activeConnections', 'taskQueueSize'),
    needsMysql2('mariadb', 'make the pool with its createPool()'),
  ),
  unbindable(
    'mysql pool',
    (value) => hasMethods(value, 'getConnection', 'acquireConnection', '_purgeConnection'),
    needsMysql2('mysql', 'make the pool with its createPool()'),
  ),
  // One with `release` is checked out of a pool.
  unbindable(
    'pg client',
    (value) => hasMethods(value, 'query', '_handleReadyForQuery') && !hasMethods(value, 'release'),
    `${NEEDS_POOL}. Run queries on new Pool() in place of new Client()`,
  ),
  unbindable(
    'mysql2 connection',
    (value) =>
      [value, peek(value, 'connection')].some(
        (each) =>
          hasMethods(value, 'query', 'execute') &&
          hasMethods(each, 'addCommand', 'writePacket') &&
          !peek(each, '_pool'),
      ),
    `${NEEDS_POOL}. Run queries on createPool() in place of createConnection()`,
  ),
];

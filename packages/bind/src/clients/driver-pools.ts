import { bindMysqlPool } from '../../../mysql/src/internal.js';
import { bindPgPool } from '../../../pg/src/internal.js';
import type { Terms } from '../../../sql/src/index.js';
import type { ClientKind } from '../client-kind.js';
import { bindCluster, type Cluster } from '../pools/mysql-cluster.js';
import { hasMethods, peek } from '../shape.js';

function driverPool(
  name: string,
  coreOf: ClientKind['coreOf'],
  bindPool: (pool: object, terms: Terms) => () => void,
): ClientKind {
  return {
    name,
    coreOf,
    bind(pool, binder): void {
      binder.onUndo(bindPool(pool, binder.terms));
      binder.onNewTerms = (): unknown => bindPool(pool, binder.terms);
    },
  };
}

export const pgPool: ClientKind = driverPool(
  'pg pool',
  (value) => hasMethods(value, 'connect', 'newClient', '_pulseQueue') && value,
  bindPgPool,
);

export const pgPromise: ClientKind<{ readonly $pool: object }> = {
  name: 'pg-promise',
  coreOf: (value) => hasMethods(value, 'oneOrNone', 'tx') && peek(value, '$pool') && value,
  bind: (database, binder) => binder.bindInner([database.$pool]),
};

// The objects of mysql2/promise each hold one of mysql2.
export const mysqlPool: ClientKind = driverPool(
  'mysql2 pool',
  (value) =>
    hasMethods(value, 'getConnection', 'execute') &&
    [value, peek(value, 'pool')].find((pool) => hasMethods(peek(pool, '_connectionQueue'), 'removeOne')),
  bindMysqlPool,
);

export const mysqlCluster: ClientKind<Cluster> = {
  name: 'mysql2 pool cluster',
  coreOf: (value) =>
    hasMethods(value, 'of', 'getConnection') &&
    [value, peek(value, 'poolCluster')].find((cluster) => hasMethods(cluster, '_findNodeIds')),
  bind: bindCluster,
};

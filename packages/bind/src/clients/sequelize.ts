import { isAbortReason, isOrWraps, patch } from '../../../core/src/index.js';
import type { ClientKind } from '../client-kind.js';
import { OrmPool } from '../pools/orm-pool.js';
import { hasMethods, peek } from '../shape.js';
import { needsMysql2, OTHER_DRIVER } from './unbindable.js';

interface Sequelize {
  readonly options: {
    readonly dialect: string;
    readonly native?: boolean;
    readonly dialectOptions?: { readonly stream?: unknown };
  };
  readonly connectionManager: object;
  getQueryInterface(): object;
}

interface Connection {
  readonly _invalid?: boolean;
}

interface Transaction {
  readonly connection?: object;
  readonly _afterCommitHooks: unknown[];
}

const DRIVERS: Record<string, 'pg' | 'mysql2' | undefined> = { postgres: 'pg', mysql: 'mysql2' };

export const sequelize: ClientKind<Sequelize> = {
  name: 'Sequelize',
  coreOf: (value) =>
    hasMethods(value, 'getQueryInterface', 'authenticate') &&
    hasMethods(peek(value, 'connectionManager'), 'releaseConnection', 'destroyConnection') &&
    value,
  bind(client, binder): void {
    const { options } = client;
    if (options.dialect === 'mariadb') return binder.giveUp(needsMysql2('mariadb', "set dialect to 'mysql'"));
    const driver = DRIVERS[options.dialect];
    if (!driver || options.native) return binder.giveUp(OTHER_DRIVER);
    const pool = new OrmPool<Connection>(
      {
        driver,
        manager: client.connectionManager,
        methods: { acquire: 'getConnection', release: 'releaseConnection', destroy: 'destroyConnection' },
        // Only a user's disconnect hook can fail it, and the connection has left the pool by then.
        remove: (_connection, call) =>
          void (call('destroyConnection') as Promise<void>).catch(() => undefined),
        isBroken: (connection) => connection._invalid === true,
        stream: () => options.dialectOptions?.stream,
      },
      binder,
    );
    binder.onUndo(skipHooksOfRefusedCommits(client, pool));
  },
};

/** Sequelize runs `afterCommit` hooks even if the COMMIT fails. Where a binding made it fail, they must not run. */
function skipHooksOfRefusedCommits(client: Sequelize, pool: OrmPool<Connection>): () => void {
  const queries = client.getQueryInterface();
  return patch(queries, 'commitTransaction', (commit) => async (...args) => {
    const transaction = args[0] as Transaction;
    const wasTakenAway = !pool.hasLease(transaction.connection);
    try {
      return await commit.apply(queries, args);
    } catch (error) {
      if (wasTakenAway || isOrWraps(error, isAbortReason)) transaction._afterCommitHooks.length = 0;
      throw error;
    }
  });
}

import type { EventEmitter } from 'node:events';
import { detach, patch, restoreAbortMessage } from '../../../core/src/index.js';
import type { Binder, ClientKind } from '../client-kind.js';
import { OrmPool } from '../pools/orm-pool.js';
import { hasMethods, peek } from '../shape.js';
import { needsMysql2, OTHER_DRIVER } from './unbindable.js';

interface KnexClient extends EventEmitter {
  readonly driverName?: string;
  readonly config: { readonly connectionPool?: object };
  readonly connectionSettings?: { readonly stream?: unknown };
  readonly acquireConnection: object;
}

interface Connection {
  /** Why Knex is not to use the connection again. */
  __knex__disposed?: unknown;
}

/** By its bound `acquireConnection`, which `withUserParams()` copies to a clone of the client. */
const boundClients = new WeakMap<object, KnexClient>();

function keepCallersApart(client: KnexClient, binder: Binder): void {
  // Knex puts a query's SQL, with its values, into the message of its error.
  client.on('query-error', restoreAbortMessage);
  binder.onUndo(() => client.off('query-error', restoreAbortMessage));
  // Objection asks for a table's columns once, and has all its callers wait for that one query.
  binder.onUndo(
    patch(
      client,
      'runner',
      (create) =>
        function (builder) {
          const runner = create.call(this, builder) as object;
          if ((builder as { _method?: string })._method === 'columnInfo')
            patch(runner, 'run', (run) => () => detach(() => run.call(runner)));
          return runner;
        },
    ),
  );
}

export const knex: ClientKind<KnexClient> = {
  name: 'Knex',
  coreOf(value) {
    const client = typeof value === 'function' && peek(value, 'context', 'client');
    if (!hasMethods(client, 'acquireConnection', 'acquireRawConnection') || peek(client, 'transacting'))
      return;
    return boundClients.get(peek(client, 'acquireConnection') as object) ?? client;
  },
  bind(client, binder): void {
    keepCallersApart(client, binder);
    const { connectionPool } = client.config;
    // One of tarn's pools is used as Knex's own is.
    if (connectionPool && !hasMethods(connectionPool, 'numPendingAcquires'))
      return binder.bindInner([connectionPool]);
    const driver = client.driverName;
    if (driver === 'mysql' || driver === 'mariadb')
      return binder.giveUp(needsMysql2(driver, "set Knex's client to 'mysql2', or use @mikro-orm/mysql"));
    if (driver !== 'pg' && driver !== 'mysql2') return binder.giveUp(OTHER_DRIVER);
    new OrmPool<Connection>(
      {
        driver,
        manager: client,
        methods: { acquire: 'acquireConnection', release: 'releaseConnection' },
        remove(connection, call): void {
          // Knex drops it when it would next hand it out.
          if (driver === 'pg') connection.__knex__disposed ??= 'The connection was closed';
          call('releaseConnection');
        },
        isBroken: (connection) => Boolean(connection.__knex__disposed),
        stream: () => client.connectionSettings?.stream,
      },
      binder,
    );
    boundClients.set(client.acquireConnection, client);
  },
};

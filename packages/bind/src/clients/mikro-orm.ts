import { isAbortReason, isOrWraps, patch } from '../../../core/src/index.js';
import type { Binder, ClientKind } from '../client-kind.js';
import { hasMethods, peek } from '../shape.js';
import { refuseFlushesAfterAbort } from './mikro-orm-flushes.js';
import { OTHER_DRIVER } from './unbindable.js';

interface Driver {
  readonly connection: object;
  readonly replicas?: readonly object[];
  createEntityManager(useContext: boolean): { getUnitOfWork(useContext: boolean): object };
}

/** Of MikroORM 6. */
interface KnexConnection {
  readonly client?: object;
}

/** Of MikroORM 7. */
interface KyselyConnection {
  readonly connected?: boolean;
  getClient(): object;
}

/** Has `found` called with the connection's client, now if it has one, and whenever it may have a new one. */
type Watch<Connection> = (connection: Connection, binder: Binder, found: (client: object) => void) => void;

const watchKnex: Watch<KnexConnection> = (connection, binder, found) => {
  const look = (): void => connection.client && found(connection.client);
  look();
  binder.onUndo(
    patch(connection, 'createKnex', (create) => (...args) => {
      const result = create.apply(connection, args);
      look();
      return result;
    }),
  );
};

const watchKysely: Watch<KyselyConnection> = (connection, binder, found) => {
  binder.onUndo(
    patch(connection, 'getClient', (get) => () => {
      const client = get.call(connection) as object;
      found(client);
      return client;
    }),
  );
  binder.onUndo(
    patch(connection, 'initClient', (init) => async () => {
      await init.call(connection);
      connection.getClient();
    }),
  );
  if (connection.connected) connection.getClient();
};

export const mikroOrm: ClientKind<Driver> = {
  name: 'MikroORM',
  // The ORM and each entity manager have the driver.
  coreOf(value) {
    const driver = peek(value, 'driver');
    return hasMethods(driver, 'createEntityManager', 'nativeInsert') && driver;
  },
  bind(driver, binder): void {
    const clients = new Map<object, object>();
    binder.isWaiting = true;
    for (const connection of [driver.connection, ...(driver.replicas ?? [])]) {
      const found = (client: object): void => {
        if (clients.get(connection) === client) return;
        clients.set(connection, client);
        binder.bindInner([...clients.values()]);
      };
      if (hasMethods(connection, 'createKnex')) watchKnex(connection, binder, found);
      else if (hasMethods(connection, 'createKysely')) watchKysely(connection, binder, found);
      else return binder.giveUp(OTHER_DRIVER);
    }
    // MikroORM would make a copy, which nothing knows for the abort's own error any more.
    binder.onUndo(
      patch(
        driver,
        'convertException',
        (convert) => (error) => (isOrWraps(error, isAbortReason) ? error : convert.call(driver, error)),
      ),
    );
    binder.onUndo(refuseFlushesAfterAbort(driver.createEntityManager(false).getUnitOfWork(false)));
  },
};

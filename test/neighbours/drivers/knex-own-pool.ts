import knex, { type Knex } from 'knex';

interface Home {
  giveBack(): void;
  discard(): void;
}

/** Knex on its own pool of one connection, each checkout of which has a lease from `leaseOf`. */
export function knexWithLeases(
  config: Knex.Config,
  leaseOf: (connection: object, home: Home) => { release(): void },
): Knex {
  const db = knex({ ...config, pool: { min: 0, max: 1 }, log: { warn: () => undefined } });
  const { client } = db;
  const acquire = client.acquireConnection.bind(client);
  const release = client.releaseConnection.bind(client);
  const leases = new WeakMap<object, { release(): void }>();
  client.acquireConnection = async () => {
    const connection = await acquire();
    const giveBack = () => void release(connection);
    const discard = () => {
      connection.__knex__disposed = 'discarded';
      giveBack();
    };
    leases.set(connection, leaseOf(connection, { giveBack, discard }));
    return connection;
  };
  client.releaseConnection = async (connection: object) => leases.get(connection)?.release();
  return db;
}

import { patch } from '../../../core/src/index.js';
import type { Binder, ClientKind } from '../client-kind.js';
import { PoolFinder } from '../pools/pool-finder.js';
import { hasMethods, peek } from '../shape.js';
import { keepScopesApart, type Batcher } from './prisma-batches.js';
import { OTHER_DRIVER } from './unbindable.js';

interface AdapterFactory {
  readonly adapterName?: string;
  readonly externalPool?: object | null;
}

interface Prisma {
  readonly _engine: object;
  readonly _engineConfig: { readonly adapter?: AdapterFactory };
  readonly _requestHandler: { readonly dataloader: Batcher };
}

const MAX_EXTENSIONS = 100;

const ON_MARIADB =
  "Prisma's adapter for MySQL and MariaDB uses the mariadb driver, which cannot be bound. " +
  'Have the server limit its queries, with max_statement_time or max_execution_time';

const NO_ADAPTER =
  'Only Prisma 7 with @prisma/adapter-pg can be bound. Set a statement_timeout on the server';

export const prisma: ClientKind<Prisma> = {
  name: 'Prisma',
  coreOf(value) {
    // What `$extends` returns shows only the client that it extends.
    let client: unknown = value;
    for (let depth = 0; client && depth < MAX_EXTENSIONS; depth++) {
      const original = peek(client, '_originalClient');
      if (hasMethods(original, '$connect', '$transaction')) return original;
      client = peek(client, '_appliedParent');
    }
    return undefined;
  },
  bind(client, binder): void {
    const { adapter } = client._engineConfig;
    if (!adapter) return binder.giveUp(NO_ADAPTER);
    if (adapter.adapterName !== '@prisma/adapter-pg')
      return binder.giveUp(adapter.adapterName === '@prisma/adapter-mariadb' ? ON_MARIADB : OTHER_DRIVER);
    binder.onUndo(keepScopesApart(client._requestHandler.dataloader));
    // If it has connected already, its pool is out of sight.
    const finder = adapter.externalPool ? undefined : findPool(client._engine, binder);
    if (adapter.externalPool) binder.bindInner([adapter.externalPool]);
    binder.onUndo(
      patch(adapter, 'connect', (connect) => async () => {
        const connected = (await connect.call(adapter)) as { underlyingDriver(): object };
        finder?.close();
        binder.bindInner([connected.underlyingDriver()]);
        return connected;
      }),
    );
  },
};

function findPool(engine: object, binder: Binder): PoolFinder {
  const finder = new PoolFinder(binder, () => restores.forEach((restore) => restore()));
  const restores = ['request', 'requestBatch', 'transaction'].map((method) =>
    patch(
      engine,
      method,
      (original) =>
        (...args) =>
          finder.search(async (hasConnection) => {
            const result = await original.apply(engine, args);
            // Ending a transaction takes no connection.
            if (method !== 'transaction' || args[0] === 'start') hasConnection();
            return result;
          }),
    ),
  );
  return finder;
}

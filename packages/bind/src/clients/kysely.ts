import { patchMethod } from '../../../nest/src/index.js';
import type { ClientKind } from '../client-kind.js';
import { PoolFinder } from '../pools/pool-finder.js';
import { hasMethods } from '../shape.js';

interface Executor {
  /** One object for a Kysely and for all that `withPlugin` and the like derive from it. */
  readonly adapter: object;
  provideConnection(
    this: Executor,
    consumer: (connection: unknown) => Promise<unknown>,
    ...rest: unknown[]
  ): Promise<unknown>;
}

interface Kysely {
  getExecutor(): Executor;
}

/** By the adapter of a Kysely whose pool is still unknown. */
const finders = new WeakMap<object, PoolFinder>();

function searching(provide: Executor['provideConnection']): Executor['provideConnection'] {
  return function (consumer, ...rest) {
    const finder = finders.get(this.adapter);
    if (!finder) return provide.call(this, consumer, ...rest);
    return finder.search((hasConnection) => {
      const consume = (connection: unknown): Promise<unknown> => {
        hasConnection();
        return consumer(connection);
      };
      return provide.call(this, consume, ...rest);
    });
  };
}

/** By adapter: the first Kysely that was seen with it, which stands for the others. */
const firstSeen = new WeakMap<object, object>();

export const kysely: ClientKind<Kysely> = {
  name: 'Kysely',
  coreOf(value) {
    if (!hasMethods(value, 'getExecutor', 'selectFrom', 'withPlugin', 'destroy')) return;
    try {
      const { adapter } = (value as Kysely).getExecutor();
      if (!firstSeen.has(adapter)) firstSeen.set(adapter, value);
      return firstSeen.get(adapter);
    } catch {
      // It only looks like one, as a mock or a proxy for each request does.
      return undefined;
    }
  },
  bind(client, binder): void {
    const executor = client.getExecutor();
    const restore = patchMethod(Object.getPrototypeOf(executor) as Executor, 'provideConnection', searching);
    const finder = new PoolFinder(binder, () => {
      finders.delete(executor.adapter);
      restore();
    });
    finders.set(executor.adapter, finder);
  },
};

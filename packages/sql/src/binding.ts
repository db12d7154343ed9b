import { duration, fields, flag, isRecord, refuse, type Duration } from '../../core/src/index.js';

/** The options of `bindPool`. */
export interface BindPoolOptions {
  /**
   * Closes a connection that is still checked out when the scope that took it ends. After an abort that is done
   * anyway. Default: `false`.
   */
  reclaim?: boolean;
  /**
   * How long after an abort the server has to end the query, or to finish a `COMMIT` or `ROLLBACK`. Then the socket is closed.
   * From 1 ms to an hour. Default: `'2s'`.
   */
  grace?: Duration;
}

export interface PoolSettings {
  reclaim: boolean;
  grace: number;
  /**
   * A connection counts as leaked only once it has been idle for `grace` after its scope. An ORM takes one for each
   * query, so a query that nobody awaits would otherwise be reported.
   */
  waitsForRelease?: boolean;
}

const parseOptions = fields<Pick<PoolSettings, 'reclaim' | 'grace'>>({
  reclaim: flag,
  grace(value, place) {
    const ms = duration(value, place);
    return ms >= 1 && ms <= 3_600_000 ? ms : refuse(place, value, 'a duration from 1 ms to an hour');
  },
});

export function parsePoolOptions(options: unknown, place: string): PoolSettings {
  return { reclaim: false, grace: 2000, ...parseOptions(options, place) };
}

/** How a pool is to be bound. */
export interface Terms {
  readonly settings: PoolSettings;
  /** A user asked for this very pool. Its settings then replace earlier ones, and it is never unbound. */
  readonly isPermanent: boolean;
}

/** What has taken over a pool's checkouts. */
export interface Binding {
  settings: PoolSettings;
  /** Puts the pool's own methods back. A connection that is checked out keeps its lease. */
  undo(): void;
}

/** Earlier releases of this package keep no count, and never unbind. */
type Counted = Binding & { users?: number };

/**
 * Binds the pool unless it is bound, and returns what ends this use of the binding. That is kept on the pool under
 * `key`, so that a second copy of this package finds it too.
 */
export function bindOnce(
  pool: object,
  key: symbol,
  { settings, isPermanent }: Terms,
  bind: (settings: PoolSettings) => Binding,
): () => void {
  const known = Object.getOwnPropertyDescriptor(pool, key)?.value as Counted | undefined;
  const binding = known ?? Object.assign(bind(settings), { users: 0 });
  if (!known) Object.defineProperty(pool, key, { value: binding, configurable: true });
  if (isPermanent) binding.settings = settings;
  binding.users = isPermanent ? Infinity : (binding.users ?? Infinity) + 1;
  let isInUse = true;
  return () => {
    if (!isInUse) return;
    isInUse = false;
    binding.users = (binding.users ?? Infinity) - 1;
    if (binding.users > 0) return;
    Reflect.deleteProperty(pool, key);
    binding.undo();
  };
}

/** For an error about a wrong pool. The value is not quoted: a client, a config or a URL would show its password. */
export function kindOfPool(pool: unknown): string {
  return isRecord(pool) ? `an instance of ${pool.constructor?.name ?? 'Object'}` : typeof pool;
}

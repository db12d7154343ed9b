import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import { patchMethod } from '../../../nest/src/index.js';
import type { Binder } from '../client-kind.js';
import { hasMethods, peek } from '../shape.js';

type Method = (this: object, ...args: unknown[]) => unknown;

/** The files that export a pool's class, and the method that checks a connection out. */
const POOL_FILES: readonly [file: RegExp, method: string][] = [
  [/[\\/]pg-pool[\\/]index\.js$/, 'connect'],
  [/[\\/]mysql2[^\\/]*[\\/]lib[\\/]pool\.js$/, 'getConnection'],
];

const NOT_FOUND =
  'It uses no pool of pg or mysql2 that can be seen, as with another driver or in a bundle. ' +
  'If it takes such a pool, give it one from bindPool()';

/** Of every copy of the drivers that the process has loaded. This package loads none. */
function* loadedPoolClasses(): Generator<[prototype: object, method: string]> {
  // Any path gives the same cache, and a bundle may have no `import.meta.url`.
  const { cache } = createRequire(process.execPath);
  for (const path of Object.keys(cache)) {
    const method = POOL_FILES.find(([file]) => file.test(path))?.[1];
    const prototype = method && peek(cache[path]?.exports, 'prototype');
    if (method && hasMethods(prototype, method)) yield [prototype, method];
  }
}

/** One search, as the pools see it. */
interface Search {
  readonly finder: PoolFinder;
  isOver: boolean;
}

const searches = new AsyncLocalStorage<Search>();
let openFinders = 0;

function reporting(original: Method, method: string): Method {
  return function (...args) {
    const search = searches.getStore();
    const pool = this as Record<string, Method>;
    const before = pool[method];
    if (search && !search.isOver) search.finder.add(pool);
    // If that has bound the pool, this checkout must be bound too.
    return pool[method] === before ? original.apply(this, args) : pool[method](...args);
  };
}

/**
 * Finds the pool that a client keeps in a private field. While the client gets its first connection, the pools'
 * classes report which pool it asks. Nothing connects sooner than it would have, and no other pool is bound.
 */
export class PoolFinder {
  private readonly pools = new Set<object>();
  private readonly watched = new Map<object, () => void>();
  private isClosed = false;

  /** @param onClose - Hears that no more searches are needed. */
  constructor(
    private readonly binder: Binder,
    private readonly onClose: () => void,
  ) {
    openFinders++;
    binder.isWaiting = true;
    binder.onUndo(() => this.close());
  }

  /** Runs what makes the client take a connection. `work` calls `hasConnection` before any code of the user's gets it. */
  async search<T>(work: (hasConnection: () => void) => Promise<T>): Promise<T> {
    const search: Search = { finder: this, isOver: false };
    const classes = this.watchClasses();
    const end = (hasConnection: boolean): void => {
      if (search.isOver) return;
      search.isOver = true;
      if (this.pools.size > 0) return this.close();
      // A driver that was loaded only now has its turn in the next search.
      if (!hasConnection || this.isClosed || this.watchClasses() > classes) return;
      this.binder.giveUp(NOT_FOUND);
      this.close();
    };
    try {
      return await searches.run(search, work, () => end(true));
    } finally {
      end(false);
    }
  }

  add(pool: object): void {
    if (this.isClosed || this.pools.has(pool)) return;
    this.pools.add(pool);
    this.binder.bindInner([...this.pools]);
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    for (const restore of this.watched.values()) restore();
    this.onClose();
    // On Node 20 and 22, each storage that is in use slows every promise.
    if (--openFinders === 0) searches.disable();
  }

  /** Returns how many there are. */
  private watchClasses(): number {
    for (const [prototype, method] of this.isClosed ? [] : loadedPoolClasses()) {
      if (this.watched.has(prototype)) continue;
      const methods = prototype as Record<string, Method>;
      this.watched.set(
        prototype,
        patchMethod(methods, method, (original) => reporting(original, method)),
      );
    }
    return this.watched.size;
  }
}

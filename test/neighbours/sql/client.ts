import { AsyncLocalStorage } from 'node:async_hooks';

export const POOL_SIZE = 4;

export type Work = (transaction: Transaction) => Promise<unknown>;

export interface Transaction {
  query(text: string): Promise<unknown>;
  /** Runs `work` under a savepoint. */
  nested(work: Work): Promise<unknown>;
}

/** A library's own way with transactions, over a pool of `POOL_SIZE` whose connections are `traced`. */
export interface Client {
  /** Outside a transaction. */
  query(text: string): Promise<unknown>;
  transaction(work: Work): Promise<unknown>;
  /** The connections that are checked out, plus the callers who wait for one. */
  busy(): number;
  close(): Promise<unknown>;
}

/** For a driver that has no API for transactions. */
export function savepointsOver(query: Transaction['query'], depth = 1): Transaction {
  return {
    query,
    async nested(work) {
      await query(`SAVEPOINT level_${depth}`);
      try {
        await work(savepointsOver(query, depth + 1));
        await query(`RELEASE SAVEPOINT level_${depth}`);
      } catch (error) {
        await query(`ROLLBACK TO SAVEPOINT level_${depth}`);
        throw error;
      }
    },
  };
}

/** The statements that the current transfer has given to a connection. They tell where a timeout has landed. */
export const trace = new AsyncLocalStorage<string[]>();

const seen = new WeakSet<object>();

/** Has the connection write to `trace`. */
export function traced(connection: object): void {
  if (seen.has(connection)) return;
  seen.add(connection);
  const target = connection as { query: (...args: unknown[]) => unknown };
  const query = target.query.bind(target);
  target.query = (...args) => {
    const [first] = args as [string | { text?: string; sql?: string }];
    trace.getStore()?.push(typeof first === 'string' ? first : (first.text ?? first.sql ?? ''));
    return query(...args);
  };
}

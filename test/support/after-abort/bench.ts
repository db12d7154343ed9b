// What the cases of this folder run on. PostgreSQL runs them under Jest and MariaDB under node:test, so they use neither.
import { Injectable, Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import type { DatabaseConnection, Dialect } from 'kysely';
import {
  remainingTime,
  TimeboxModule,
  Timeout,
  withTimeout,
  type TimeboxModuleOptions,
} from 'nestjs-timebox';
import type { BindPoolOptions } from 'nestjs-timebox/pg';
import { Registry } from 'prom-client';
import { NEVER } from 'rxjs';
import type { DataSource } from 'typeorm';
import { eventually } from '../eventually.js';
import { metric } from '../metrics.js';

export interface Connection {
  query(text: string): Promise<unknown>;
  release(): void;
  destroy(): void;
}

/** A bound pool of two connections. */
export interface Pool {
  /** The driver's own. */
  readonly native: unknown;
  /** Connections that are checked out, and waits for one. */
  readonly busy: number;
  query(text: string): Promise<unknown>;
  connect(): Promise<Connection>;
  end(): Promise<void>;
}

/** Makes the server itself keep each COMMIT waiting. */
export interface CommitHold {
  waiting(): Promise<unknown>;
  release(): Promise<unknown>;
  /** Has the waiting one fail. */
  fail(): Promise<unknown>;
}

/** A server with the empty table `notes (body text)`. */
export interface Database {
  readonly sql: { readonly sleep: string; readonly lock: string; readonly unlock: string };
  pool(options?: BindPoolOptions): Pool;
  /** With a bound pool. */
  typeOrm(): Promise<DataSource>;
  kyselyDialect(pool: Pool, onReserveConnection: (connection: DatabaseConnection) => Promise<void>): Dialect;
  holdCommits(): Promise<CommitHold>;
  /** The committed ones, sorted. */
  notes(): Promise<string[]>;
  sleeping(): Promise<unknown>;
  isLocked(): Promise<boolean>;
  atEnd(cleanUp: () => unknown): unknown;
}

export type Cases = Record<string, (db: Database) => Promise<void>>;

/** For a limit that must pass while the server holds a statement. It leaves a busy machine the time to get there. */
export const LIMIT = 1000;
export const CLEAN_UP = { cleanUpTimeout: '20s' } as const;

export const note = (body: string) => `insert into notes values ('${body}')`;

/** `'ran'`, or the error. */
export const outcome = (work: Promise<unknown>): Promise<unknown> =>
  work.then(
    () => 'ran',
    (error: unknown) => error,
  );

/** Waits for the abort without being told of it, as a method does that awaits something unbound. */
export const unawareUntilAbort = () => eventually(() => remainingTime() === 0);

export function latch() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

export async function withConnection<T>(pool: Pool, work: (connection: Connection) => Promise<T>) {
  const connection = await pool.connect();
  try {
    return await work(connection);
  } finally {
    connection.release();
  }
}

export function transaction(pool: Pool, work: (connection: Connection) => Promise<unknown>) {
  return withConnection(pool, async (connection) => {
    try {
      await connection.query('begin');
      await work(connection);
      await connection.query('commit');
    } catch (error) {
      await connection.query('rollback');
      throw error;
    }
  });
}

@Injectable()
export class Orders {
  @Timeout('1m')
  async place<T>(work: () => Promise<T>) {
    return work();
  }

  @Timeout(LIMIT)
  async placeQuickly<T>(work: () => Promise<T>) {
    return work();
  }

  @Timeout('1m')
  async help<T>(work: () => Promise<T>) {
    return work();
  }
}

export async function startApp(db: Database, options: TimeboxModuleOptions, metadata: ModuleMetadata = {}) {
  const registry = new Registry();
  @Module({
    ...metadata,
    imports: [...(metadata.imports ?? []), TimeboxModule.forRoot({ ...options, metrics: { registry } })],
    providers: [...(metadata.providers ?? []), Orders],
  })
  class AppModule {}

  const logs: string[] = [];
  const keep = (message: unknown) => logs.push(String(message));
  const logger = { log: () => undefined, warn: keep, error: keep };
  const app = await NestFactory.create(AppModule, new ExpressAdapter(), { logger, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  let closing: Promise<void> | undefined;
  const close = () => (closing ??= app.close());
  db.atEnd(() => (app.getHttpServer().closeAllConnections(), close()));
  const url = await app.getUrl();
  const orders = app.get(Orders);

  return {
    app,
    orders,
    close,
    log: () => logs.join('\n'),
    post: (path: string) => fetch(url + path, { method: 'POST' }),
    metric: (name: string, labels?: Record<string, string>) => metric(registry, `timebox_${name}`, labels),

    /** Runs `work` as `Orders.place` until `abort()`. `ended` is its own outcome, which its caller never sees. */
    begin(work: () => Promise<unknown>) {
      let ended!: Promise<unknown>;
      const method = () => {
        const running = work();
        ended = outcome(running);
        return running;
      };
      const caller = withTimeout('1m', () => (void outcome(orders.place(method)), NEVER)).subscribe();
      return { ended, abort: () => caller.unsubscribe() };
    },

    /** The same, with the abort as soon as `isDue`. */
    async abortWhen(isDue: () => unknown, work: () => Promise<unknown>) {
      const { ended, abort } = this.begin(work);
      await eventually(isDue);
      abort();
      return ended;
    },
  };
}

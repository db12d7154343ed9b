import { drizzle as drizzleOnMysql } from 'drizzle-orm/mysql2';
import { drizzle as drizzleOnPg } from 'drizzle-orm/node-postgres';
import { MysqlDialect, PostgresDialect } from 'kysely';
import mysql from 'mysql2';
import pg from 'pg';
import type { MariaDb } from '../../support/mariadb.js';
import { POOL_SIZE } from './client.js';

/** What each library is told, so as to use one server. */
export type Server = ReturnType<typeof postgresAt> | ReturnType<typeof mariaDbAt>;

export function postgresAt(url: string) {
  return {
    driver: 'pg' as const,
    url,
    createPool: () => new pg.Pool({ connectionString: url, max: POOL_SIZE }),
    typeOrm: { type: 'postgres' as const },
    mikroOrm: 'postgresql' as const,
    dialect: (pool) => new PostgresDialect({ pool }),
    drizzle: (pool) => drizzleOnPg(pool),
    sleep: (seconds: number) => `SELECT 1 FROM pg_sleep(${seconds})`,
  };
}

export function mariaDbAt({ host, port, user, database }: MariaDb['config']) {
  const url = `mysql://${user}@${host}:${port}/${database}`;
  return {
    driver: 'mysql2' as const,
    url,
    createPool: () => mysql.createPool({ uri: url, connectionLimit: POOL_SIZE }),
    // TypeORM would look for mysql2 beside itself, where it is not installed.
    typeOrm: { type: 'mariadb' as const, driver: mysql },
    mikroOrm: 'mysql' as const,
    dialect: (pool) => new MysqlDialect({ pool }),
    drizzle: (pool) => drizzleOnMysql(pool),
    sleep: (seconds: number) => `SELECT SLEEP(${seconds})`,
  };
}

/** The connections that are checked out of a pool of either driver, plus the callers who wait for one. */
export function busyIn(pool): () => number {
  return () =>
    'totalCount' in pool
      ? pool.totalCount - pool.idleCount + pool.waitingCount
      : pool._allConnections.length - pool._freeConnections.length + pool._connectionQueue.length;
}

export const endPool = (pool) => new Promise((resolve) => pool.end(resolve));

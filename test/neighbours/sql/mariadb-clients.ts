import type { Pool } from 'mysql2';
import mysql from 'mysql2/promise';
import { bindPool } from 'nestjs-timebox/mysql';
import { DataSource } from 'typeorm';
import type { MysqlDriver } from 'typeorm/driver/mysql/MysqlDriver.js';
import type { MariaDb } from '../../support/mariadb.js';
import { type Client, POOL_SIZE, savepointsOver, traced } from './client.js';
import { typeOrmClient } from './typeorm-client.js';

/** The grace is long, so that a busy machine closes no connection that a quiet one would keep. */
const OPTIONS = { grace: '20s' } as const;

export function busyIn(pool: Pool): Client['busy'] {
  const lists = pool as unknown as Record<string, { length: number }>;
  return () => lists._allConnections.length - lists._freeConnections.length + lists._connectionQueue.length;
}

export const MARIADB_CLIENTS: Record<string, (config: MariaDb['config']) => Promise<Client>> = {
  async mysql2(config) {
    const pool = bindPool(mysql.createPool({ ...config, connectionLimit: POOL_SIZE }), OPTIONS);
    pool.pool.on('acquire', traced);
    return {
      isBound: true,
      async transaction(work) {
        const connection = await pool.getConnection();
        try {
          await connection.beginTransaction();
          await work(savepointsOver((text) => connection.query(text)));
          await connection.commit();
        } catch (error) {
          await connection.rollback();
          throw error;
        } finally {
          connection.release();
        }
      },
      busy: busyIn(pool.pool),
      close: () => pool.end(),
    };
  },

  async TypeORM({ user, ...config }) {
    // TypeORM would look for mysql2 beside itself, where it is not installed.
    const { default: driver } = await import('mysql2');
    const source = new DataSource({
      type: 'mariadb',
      driver,
      ...config,
      username: user,
      poolSize: POOL_SIZE,
    });
    await source.initialize();
    const pool = bindPool((source.driver as MysqlDriver).pool as Pool, OPTIONS);
    return typeOrmClient(source, busyIn(pool.on('acquire', traced)));
  },
};

export type { BindPoolOptions } from '../../sql/src/index.js';
export { bindPool, type MysqlPool } from './bind-pool.js';

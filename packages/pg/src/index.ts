export type { BindPoolOptions } from '../../sql/src/index.js';
export { bindPool } from './bind-pool.js';

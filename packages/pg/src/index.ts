export { bindPool, type BindPoolOptions } from './bind-pool.js';

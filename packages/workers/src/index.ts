export type { WorkerPoolAsyncOptions, WorkerPoolOptions, WorkerRunOptions } from './options.js';
export { WorkerPool } from './worker-pool.js';
export { WorkerPoolModule } from './worker-pool.module.js';

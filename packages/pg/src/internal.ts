export { bindPgPool } from './bind-pool.js';
export type { DriverClient } from './driver.js';
export { PgSession, POSTGRESQL } from './session.js';

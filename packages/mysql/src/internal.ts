export { bindMysqlPool } from './bind-pool.js';
export type { Callback, Command, DriverConnection } from './driver.js';
export { MYSQL, MysqlSession } from './session.js';
export { spareUnheardAborts } from './unheard-errors.js';

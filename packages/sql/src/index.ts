// What the adapters for PostgreSQL and MySQL share. It is no subpath of the package.
export { bindContext } from './bind-context.js';
export {
  bindOnce,
  kindOfPool,
  parsePoolOptions,
  type Binding,
  type BindPoolOptions,
  type PoolSettings,
  type Terms,
} from './binding.js';
export { checkOut, type Source } from './check-out.js';
export { isFixedSocket, warnOfFixedSocket } from './fixed-socket.js';
export { isUsedByKnex } from './knex-streams.js';
export { Lease } from './lease.js';
export { onPipe } from './on-pipe.js';
export {
  asError,
  type Home,
  type Server,
  type Session,
  type SessionListener,
  type Statement,
} from './session.js';
export { controlOf } from './transaction-control.js';

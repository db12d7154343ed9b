import type { Operation, RequestStats } from '../../../core/src/index.js';
import type { Handler } from './handlers.js';

/** What the interceptor needs to know of a handler. It is read once. */
export interface Route {
  /** `Class.method`. */
  readonly name: string;
  /** What Nest's decorators say of it. */
  readonly entry: Handler | undefined;
  /** Where the handler is decorated. */
  readonly operation: Operation | undefined;
  /** It streams, in or out, for as long as the client likes. */
  readonly endless: boolean;
  /** It is one of this package's own. */
  readonly own: boolean;
  /** A cache for the transport. */
  lastStats?: RequestStats;
}

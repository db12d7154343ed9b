import type { ClientKind } from '../client-kind.js';
import { hasMethods, peek } from '../shape.js';

interface Database {
  readonly session: { readonly client?: unknown };
  /** Of `withReplicas`. */
  readonly $replicas?: readonly Database[];
}

export const drizzle: ClientKind<Database> = {
  name: 'Drizzle',
  coreOf: (value) =>
    hasMethods(peek(value, 'dialect'), 'sqlToQuery') &&
    hasMethods(peek(value, 'session'), 'prepareQuery') &&
    value,
  bind(database, binder): void {
    binder.bindInner([database, ...(database.$replicas ?? [])].map(({ session }) => session.client));
  },
};

import { checkPeer, patch } from '../../../core/src/index.js';
import {
  MysqlSession,
  spareUnheardAborts,
  type Callback,
  type Command,
  type DriverConnection,
} from '../../../mysql/src/internal.js';
import { checkOut, type Source } from '../../../sql/src/index.js';
import type { Binder } from '../client-kind.js';

export interface Cluster {
  /** What `of()` has returned so far. mysql2 keeps them for good. */
  readonly _namespaces: Record<string, object>;
}

/**
 * Binds a cluster of mysql2 where a namespace picks a node. The nodes' own pools must stay unbound: the cluster would
 * take an aborted wait for a node's failure, and in the end remove the node.
 */
export function bindCluster(cluster: Cluster, binder: Binder): void {
  checkPeer('Binding', 'mysql2', '3.0.0');
  const bound = new WeakSet<object>();
  const bind = (namespace: object): object => {
    if (!bound.has(namespace)) bindNamespace(namespace, binder);
    bound.add(namespace);
    return namespace;
  };
  Object.values(cluster._namespaces).forEach(bind);
  binder.onUndo(
    patch(
      cluster,
      'of',
      (of) =>
        (...args) =>
          bind(of.apply(cluster, args) as object),
    ),
  );
}

function bindNamespace(namespace: object, binder: Binder): void {
  /** When a node fails, the namespace asks itself again for these. They have a lease coming already. */
  const answers = new WeakSet<object>();
  /** The next checkout is that of `query` or `execute`, which release by themselves. */
  let releasesItself = false;

  binder.onUndo(
    patch(namespace, 'getConnection', (getConnection) => (given) => {
      const callback = given as Callback<DriverConnection>;
      const mayLeak = !releasesItself;
      releasesItself = false;
      if (answers.has(callback)) return getConnection.call(namespace, callback);
      const { settings } = binder.terms;
      const source: Source<DriverConnection> = {
        settings,
        request(answer) {
          answers.add(answer);
          getConnection.call(namespace, answer);
          return () => undefined;
        },
        putBack: (connection) => connection.release(),
        lease: (connection, scope) => new MysqlSession(connection, undefined, settings.grace, scope).lease,
      };
      return checkOut(source, mayLeak, callback);
    }),
  );
  for (const method of ['query', 'execute']) {
    binder.onUndo(
      patch(namespace, method, (original) => (...args) => {
        releasesItself = true;
        try {
          const command = original.apply(namespace, args) as Command | undefined;
          if (command) spareUnheardAborts(command);
          return command;
        } finally {
          releasesItself = false;
        }
      }),
    );
  }
}

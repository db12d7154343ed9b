import { cleanUpAround, outwardsFrom, type Scope, type ScopeHost } from '../../core/src/index.js';
import { Application } from '../../nest/src/index.js';
import type { PoolSettings } from './binding.js';
import type { Lease } from './lease.js';
import type { Server } from './session.js';

/** Leaks by kind of server and operation, over all pools. Operations are bounded: they are declared, or among the 1,000 names. */
const leaks = new WeakMap<ScopeHost, Map<string, Map<string, number>>>();

function countsOf(runtime: ScopeHost, { name, key }: Server): Map<string, number> {
  const byServer = leaks.get(runtime) ?? new Map<string, Map<string, number>>();
  leaks.set(runtime, byServer);
  const known = byServer.get(key);
  if (known) return known;
  const counts = new Map<string, number>();
  byServer.set(key, counts);
  Application.of(runtime)?.exporter?.publish({
    name: `${key}_leaked_connections_total`,
    help: `${name} connections that were still checked out when the scope that took them ended.`,
    type: 'counter',
    labels: ['class', 'method'],
    read(add): void {
      for (const [operation, count] of counts) {
        const [className, ...method] = operation.split('.');
        add([className, method.join('.')], count);
      }
    },
  });
  return counts;
}

/** Reports the lease if it outlives the scope that took it. */
export function watchForLeak(lease: Lease, scope: Scope, settings: PoolSettings): void {
  const { reclaim } = settings;
  const { operation, host: runtime } = scope;
  const { server } = lease.session;
  let counts: Map<string, number> | undefined;
  // The registry may refuse the name, which is no reason to lose the connection.
  scope.guard(
    `publishing ${server.key}_leaked_connections_total`,
    () => (counts = countsOf(runtime, server)),
  );
  // A series that began at 1 would hide the first leak from `increase()`.
  counts?.set(operation, counts.get(operation) ?? 0);

  const { parent } = scope;
  const isCleanUp = cleanUpAround(scope) === scope;
  const report = (ending: string): Error => {
    const message = `${operation} ended without releasing a ${server.name} connection`;
    counts?.set(operation, (counts.get(operation) ?? 0) + 1);
    runtime.log.warn(`${operation} ${server.key} leak`, () => message + ending);
    return new Error(`${message}, so it was closed`);
  };
  const judge = (): void => {
    if (reclaim) lease.reclaim(scope, report('; it was closed'));
    // The abort may have failed the very statement that came before the release. Or a ROLLBACK is still under way.
    else if (scope.aborted || isCleanUp)
      lease.abandon(() => report('; it was closed, because the method was aborted'));
    else if (settings.waitsForRelease) reportOnceIdle();
    else report('');
  };
  let timer: NodeJS.Timeout | undefined;
  const reportOnceIdle = (): void => {
    const sent = lease.statementsSent;
    const wasIdle = lease.session.isIdle;
    const look = (): unknown => (wasIdle && lease.statementsSent === sent ? report('') : reportOnceIdle());
    timer = setTimeout(look, settings.grace).unref();
  };
  let check: NodeJS.Immediate | undefined;
  // Not at once: the scope's other callbacks may release it.
  const watches = [
    scope.onEnd(() => {
      check = setImmediate(judge);
      if (!reclaim) watches.push(...[...outwardsFrom(parent)].map((caller) => watchCaller(lease, caller)));
    }),
  ];
  lease.onOver = (): void => {
    for (const stopWatching of watches) stopWatching();
    clearImmediate(check);
    clearTimeout(timer);
  };
}

/** A method may take a connection for its caller, whose abort then keeps it from being released. */
function watchCaller(lease: Lease, caller: Scope): () => void {
  return caller.onEnd(() => {
    if (!caller.aborted || !lease.wasCut) return;
    const message = `${caller.operation} was aborted, and ended without releasing a ${lease.session.server.name} connection`;
    lease.abandon(() => new Error(`${message}, so it was closed`));
  });
}

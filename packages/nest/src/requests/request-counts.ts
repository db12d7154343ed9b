import { blamesTheCaller, isServersFault } from '../transports/client-error.js';
import type { Exchange } from '../transports/transport.js';

/** Counts a request whose handler has returned. It has failed all the same if its caller gets a 5xx. */
export function countReturn(exchange: Exchange, ms: number, isDegraded: boolean): void {
  const { stats } = exchange;
  withStatus(exchange, (status) => {
    if (isServersFault(status)) return stats.record('error', ms);
    if (isDegraded) stats.degraded++;
    stats.record('success', ms);
  });
}

/** Marks an error that has been counted as the caller's fault, if it turns out to be that. */
export function countBlame(exchange: Exchange, error: unknown): void {
  withStatus(exchange, (status) => {
    if (blamesTheCaller(error, status)) exchange.stats.clientErrors++;
  });
}

function withStatus(exchange: Exchange, fn: (status: number) => void): void {
  if (exchange.withStatus) exchange.withStatus(fn);
  else fn(0);
}

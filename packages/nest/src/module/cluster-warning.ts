import cluster from 'node:cluster';
import type { Application } from '../application/application.js';

/** Workers share their port, so the route answers with the counters of whichever worker gets the connection. */
export function warnOfSharedMetricsPort({ settings, runtime }: Application): void {
  if (!cluster.isWorker || !settings.metrics || !settings.metrics.path) return;
  runtime.log.always(
    'metrics.path is set in a cluster worker. Workers share a port, so scrapes reach different workers, and ' +
      'Prometheus takes each drop in a counter for a restart. Its rates will be far too high. Remove metrics.path, and ' +
      'serve the metrics of each worker on a port of its own, as docs/cluster.md in the repository of nestjs-timebox shows',
  );
}

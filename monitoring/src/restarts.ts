import { AnnotationQueryBuilder } from '@grafana/grafana-foundation-sdk/dashboard';
import { DATASOURCE, MIN_STEP } from './panels.js';
import { INSTANCE, INSTANCES, job, PRESENCE } from './queries.js';

/** Is 1 for each instance that has just started or restarted. */
export function restarts(): string {
  const present = job.series(PRESENCE);
  const signs = [
    ...['calls_total', 'requests_total'].map(
      (name) => `resets(${job.series(name, 'outcome="success"')}[$__rate_interval]) > 0`,
    ),
    // A counter may pass its old value between two scrapes. This metric is there only with the client's default ones.
    `changes(process_start_time_seconds{${INSTANCES}}[$__rate_interval]) > 0 and on (${INSTANCE}) ${present}`,
    // A pod that replaces another has a new address, and so new series.
    `${present} unless ${present} offset $__rate_interval`,
  ];
  return `group by (${INSTANCE}) (${signs.map((sign) => `(${sign})`).join(' or ')})`;
}

/** Marks each restart on every graph. */
export function restartMarks(): AnnotationQueryBuilder {
  return new AnnotationQueryBuilder()
    .name('Restarts')
    .datasource(DATASOURCE)
    .enable(true)
    .iconColor('#8e8e8e')
    .expr(restarts())
    .step(MIN_STEP)
    .titleFormat('{{instance}} started')
    .tagKeys('namespace,job');
}

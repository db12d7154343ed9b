import { Durations } from '../../core/src/index.js';
import type { Application } from '../../nest/src/index.js';

export const MAX_KINDS = 1000;

/** What one instance knows of a kind. */
export class Kind {
  /** The store's clock minus `now()`. It errs low, by the time that an answer took to be read. */
  clockOffset: number | undefined = undefined;
  starts = 0;
  readonly ends = { completed: 0, cancelled: 0, timed_out: 0 };
  readonly compensations = { success: 0, retry: 0, failed: 0 };
  readonly lateness: Durations;
  /** In the whole store. Known only where the kind has a handler. */
  failed: number | undefined = undefined;

  constructor(buckets: readonly number[]) {
    this.lateness = new Durations(buckets);
  }
}

/** The kinds in use on this instance, and their metrics. */
export class Kinds {
  readonly storeErrors = { unavailable: 0, full: 0, unknown_format: 0 };
  private readonly byName = new Map<string, Kind>();

  constructor(private readonly application: Application) {
    this.publish();
  }

  find(name: string): Kind | undefined {
    return this.byName.get(name);
  }

  /** Undefined once there are too many. */
  add(name: string): Kind | undefined {
    if (!this.byName.has(name) && this.byName.size < MAX_KINDS)
      this.byName.set(name, new Kind(this.application.runtime.buckets));
    return this.byName.get(name);
  }

  private publish(): void {
    const { exporter } = this.application;
    const each = (read: (label: string, kind: Kind) => void): void =>
      // Through UTF-8, so that kinds which differ only in lone surrogates do not make duplicate series.
      this.byName.forEach((kind, name) => read(Buffer.from(name).toString(), kind));
    const byOutcome = (name: string, help: string, counts: 'ends' | 'compensations'): void =>
      exporter?.publish({
        name,
        help,
        type: 'counter',
        labels: ['kind', 'outcome'],
        read: (add) =>
          each((label, kind) => {
            for (const [outcome, count] of Object.entries(kind[counts])) add([label, outcome], count);
          }),
      });

    byOutcome('task_ends_total', 'Tasks that ended.', 'ends');
    byOutcome('task_compensations_total', 'Runs of @OnTaskTimeout handlers.', 'compensations');
    exporter?.publish({
      name: 'task_starts_total',
      help: 'Tasks that were started.',
      type: 'counter',
      labels: ['kind'],
      read: (add) => each((label, { starts }) => add([label], starts)),
    });
    exporter?.publish({
      name: 'task_lateness_seconds',
      help: "From a task's deadline to the first run of its handler.",
      type: 'histogram',
      labels: ['kind'],
      read: (add) => each((label, { lateness }) => add([label], lateness)),
    });
    exporter?.publish({
      name: 'task_failed_compensations',
      help: 'Compensations in the store that have failed for good.',
      type: 'gauge',
      labels: ['kind'],
      aggregator: 'max',
      read: (add) => each((label, { failed }) => failed !== undefined && add([label], failed)),
    });
    exporter?.publish({
      name: 'task_store_errors_total',
      help: 'Operations on the task store that failed.',
      type: 'counter',
      labels: ['reason'],
      read: (add) => Object.entries(this.storeErrors).forEach(([reason, count]) => add([reason], count)),
    });
  }
}

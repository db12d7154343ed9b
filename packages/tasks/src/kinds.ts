import { Durations } from '../../core/src/index.js';
import type { Application } from '../../nest/src/index.js';

export const MAX_KINDS = 1000;

/** Through UTF-8, so that kinds which differ only in lone surrogates do not make duplicate series. */
const labelFor = (name: string): string => Buffer.from(name).toString();

/** What one instance knows of a kind. */
export class Kind {
  /** The store's clock minus `now()`. It errs low, by the time that an answer took to be read. */
  clockOffset: number | undefined = undefined;
  starts = 0;
  readonly ends = { completed: 0, cancelled: 0, timed_out: 0 };
  readonly compensations = { success: 0, retry: 0, failed: 0 };
  readonly lateness: Durations;
  /** Runs that the sweep began. */
  sweeps = 0;

  constructor(buckets: readonly number[]) {
    this.lateness = new Durations(buckets);
  }
}

/** The kinds in use on this instance, and their metrics. */
export class Kinds {
  readonly storeErrors = { unavailable: 0, full: 0, unknown_format: 0 };
  /** In the whole store, for this instance's kinds and as many others. */
  readonly backlogs = new Map<string, { failed: number; overdue?: number }>();
  private readonly byName = new Map<string, Kind>();

  constructor(
    private readonly application: Application,
    private readonly onAdded: (name: string) => void,
  ) {
    this.publish();
  }

  find(name: string): Kind | undefined {
    return this.byName.get(name);
  }

  names(): string[] {
    return [...this.byName.keys()];
  }

  /** Undefined once there are too many. */
  add(name: string): Kind | undefined {
    if (!this.byName.has(name) && this.byName.size < MAX_KINDS) {
      this.byName.set(name, new Kind(this.application.runtime.buckets));
      this.onAdded(name);
    }
    return this.byName.get(name);
  }

  private publish(): void {
    const { exporter } = this.application;
    const each = (read: (label: string, kind: Kind) => void): void =>
      this.byName.forEach((kind, name) => read(labelFor(name), kind));
    const inStore = (name: string, help: string, count: 'failed' | 'overdue'): void =>
      exporter?.publish({
        name,
        help,
        type: 'gauge',
        labels: ['kind'],
        aggregator: 'max',
        read: (add) =>
          this.backlogs.forEach(
            ({ [count]: value }, kind) => value !== undefined && add([labelFor(kind)], value),
          ),
      });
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
      name: 'task_sweeps_total',
      help: 'Runs of handlers that the sweep began, because no alarm came in time.',
      type: 'counter',
      labels: ['kind'],
      read: (add) => each((label, { sweeps }) => add([label], sweeps)),
    });
    inStore('task_failed_compensations', 'Compensations in the store that have failed for good.', 'failed');
    inStore('task_overdue', 'Timed-out tasks in the store that no handler has taken.', 'overdue');
    exporter?.publish({
      name: 'task_store_errors_total',
      help: 'Operations on the task store that failed.',
      type: 'counter',
      labels: ['reason'],
      read: (add) => Object.entries(this.storeErrors).forEach(([reason, count]) => add([reason], count)),
    });
  }
}

import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { after, detach, now, TimeboxConfigError, type Log } from '../../core/src/index.js';
import { describeError, TaskStoreError } from './errors.js';
import { extrasOf, type StoreExtras } from './extras.js';
import { decodeData, type TaskRecord } from './format.js';
import type { Kinds } from './kinds.js';
import type { Settings } from './options.js';
import type { TaskStoreSession } from './store.js';
import type { FailedTask, FailedTasks } from './task.js';
import { Transaction, type TransactionContext } from './transaction.js';

const DEFAULT_LEASE = 30_000;
const REASONS = { UNAVAILABLE: 'unavailable', FULL: 'full', UNKNOWN_FORMAT: 'unknown_format' } as const;

/** Whether an operation changed the task, and the task as it left it. */
export interface Result {
  won: boolean;
  record: TaskRecord | undefined;
  time: number;
}

/** The changes that callers make to tasks, each within `storeTimeout`. The same for every store. */
export class Ledger implements TransactionContext {
  readonly session: TaskStoreSession;
  readonly extras: StoreExtras;
  /** The ms for which a handler's run holds its task between renewals. */
  readonly lease: number;
  // The letter keeps it from being a number, which BullMQ refuses as an id.
  private readonly origin = `t${randomBytes(9).toString('base64url')}`;
  private serial = 0;
  private readonly pending = new Set<Promise<unknown>>();
  private readonly closer = new AbortController();
  readonly closed: AbortSignal = this.closer.signal;

  constructor(
    readonly settings: Settings,
    readonly kinds: Kinds,
    private readonly log: Log,
  ) {
    this.session = settings.store.open({ timeout: settings.storeTimeout, report: this.report });
    this.extras = extrasOf(this.session);
    this.lease = Math.ceil(this.extras.lease ?? DEFAULT_LEASE);
    // Each completion that waits for the store listens.
    setMaxListeners(0, this.closed);
  }

  /** Logs an error that has no caller. */
  readonly report = (error: unknown): void => {
    const subject = error instanceof TaskStoreError ? error.code : 'connection';
    if (!this.closed.aborted) this.log.warn(`task store ${subject}`, () => `Tasks: ${describeError(error)}`);
  };

  unique(): string {
    return this.origin + (this.serial++).toString(36);
  }

  discard(kind: string, key: string): void {
    this.limited(async () => this.session.unschedule?.(kind, key)).catch(this.report);
  }

  start(kind: string, id: string, timeout: number, data: string): Promise<Result> {
    // Without reading first: most ids are new, and that would be a third round trip.
    return this.change(kind, id, async (task) => {
      const values = { state: 'running', timeout, ...(data !== '' && { data }) } as const;
      while (!task.record) {
        if (await task.writeWithAlarm(timeout, values, { deadlineIn: timeout })) {
          const known = this.kinds.find(kind);
          if (known) known.starts++;
          return true;
        }
      }
      await task.settle();
      return false;
    });
  }

  read(kind: string, id: string): Promise<Result> {
    return this.change(kind, id, (task) => task.load().then(() => false));
  }

  extend(kind: string, id: string, timeout: number): Promise<Result> {
    return this.whileRunning(kind, id, (task, { deadline }) =>
      task.writeWithAlarm(timeout, { timeout }, { until: deadline, deadlineIn: timeout }),
    );
  }

  end(kind: string, id: string, state: 'completed' | 'cancelled'): Promise<Result> {
    return this.whileRunning(kind, id, async (task, { deadline, alarm }) => {
      if (!(await task.write({ state, data: '' }, { until: deadline, expireIn: this.settings.keepFor })))
        return false;
      task.countEnd(state);
      this.discard(kind, alarm);
      return true;
    });
  }

  retryFailed(kind: string, id: string): Promise<Result> {
    const anew = { compensation: 'pending', begun: 0, leased: 0, failures: 0 } as const;
    return this.whileFailed(kind, id, (task) =>
      task.writeWithAlarm(0, { ...anew, retryAt: task.time }, { failed: false }),
    );
  }

  dismissFailed(kind: string, id: string): Promise<Result> {
    return this.whileFailed(kind, id, (task) =>
      task.write({ compensation: 'done', data: '' }, { failed: false, expireIn: this.settings.keepFor }),
    );
  }

  async listFailed(kind: string, limit: number, afterId: string | undefined): Promise<FailedTasks> {
    const { ids, total } = await this.limited(() => this.session.failed(kind, limit + 1, afterId));
    const describe = async (id: string): Promise<FailedTask[]> => {
      const { record } = await this.read(kind, id);
      if (record?.compensation !== 'failed') return [];
      const { error, failedAt } = record;
      return [{ kind, id, data: decodeData(kind, record), error, failedAt: new Date(failedAt) }];
    };
    // One record that cannot be read must not hide the others.
    const skipUnreadable = (error: unknown): [] => {
      if (!(error instanceof TaskStoreError && error.code === 'UNKNOWN_FORMAT')) throw error;
      this.report(error);
      return [];
    };
    const tasks = await Promise.all(ids.slice(0, limit).map((id) => describe(id).catch(skipUnreadable)));
    return { tasks: tasks.flat(), total, next: ids.length > limit ? ids[limit - 1] : undefined };
  }

  transact<T>(kind: string, id: string, work: (task: Transaction) => Promise<T>): Promise<T> {
    const task = new Transaction(this, kind, id, now() + this.settings.storeTimeout);
    return this.limited(() => work(task));
  }

  /** Lets `handlers` and then the operations under way finish, unless the store is away, and refuses new ones. */
  async close(handlers: Promise<unknown>): Promise<void> {
    const away = this.extras.unreachable?.();
    const unlessAway = (work: Promise<unknown>): Promise<unknown> => Promise.race([work, away ?? work]);
    await unlessAway(handlers);
    this.closer.abort();
    await unlessAway(Promise.allSettled(this.pending));
    await this.session.close();
  }

  /** Counts a failure, and gives it the type that callers are promised. */
  failure(cause: unknown): Error {
    if (cause instanceof TimeboxConfigError) return cause;
    const error =
      cause instanceof TaskStoreError
        ? cause
        : new TaskStoreError('UNAVAILABLE', `The task store failed with ${describeError(cause)}`, { cause });
    this.kinds.storeErrors[REASONS[error.code]]++;
    return error;
  }

  private change(kind: string, id: string, work: (task: Transaction) => Promise<boolean>): Promise<Result> {
    return this.transact(kind, id, async (task) => ({
      won: await work(task),
      record: task.record,
      time: task.time,
    }));
  }

  private whileFailed(
    kind: string,
    id: string,
    attempt: (task: Transaction) => Promise<boolean>,
  ): Promise<Result> {
    return this.change(kind, id, async (task) => {
      await task.load();
      while (task.record?.compensation === 'failed') if (await attempt(task)) return true;
      return false;
    });
  }

  private whileRunning(
    kind: string,
    id: string,
    attempt: (task: Transaction, record: TaskRecord) => Promise<boolean>,
  ): Promise<Result> {
    return this.change(kind, id, async (task) => {
      await task.load();
      while (task.record?.state === 'running') {
        if (await attempt(task, task.record)) return true;
        await task.settle();
      }
      return false;
    });
  }

  /** Runs `work` within `storeTimeout`, and counts its failure. */
  async limited<T>(work: () => Promise<T>): Promise<T> {
    if (this.closed.aborted) throw new TaskStoreError('UNAVAILABLE', 'The task store is closed');
    const { storeTimeout } = this.settings;
    let clear: (() => void) | undefined;
    const outcome = new Promise<T>((resolve, reject) => {
      clear = after(storeTimeout, () =>
        reject(new TaskStoreError('UNAVAILABLE', `The task store did not answer in ${storeTimeout} ms`)),
      );
      // Detached, or a connection made now would keep the caller's scope.
      detach(work).then(resolve, reject);
    });
    this.pending.add(outcome);
    try {
      return await outcome;
    } catch (error) {
      throw this.failure(error);
    } finally {
      clear?.();
      this.pending.delete(outcome);
    }
  }
}

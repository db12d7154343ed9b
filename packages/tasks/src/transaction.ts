import { now, quote, TimeboxConfigError } from '../../core/src/index.js';
import { TaskStoreError } from './errors.js';
import { decodeRecord, encodeAlarm, encodeFields, type TaskRecord } from './format.js';
import { MAX_KINDS, type Kinds } from './kinds.js';
import type { TaskChange, TaskSnapshot, TaskStoreSession } from './store.js';

/** How far the store's clock may be behind this instance's idea of it before an alarm is set anew. */
const CLOCK_TOLERANCE = 250;

export interface TransactionContext {
  readonly session: TaskStoreSession;
  readonly kinds: Kinds;
  /** Text that no instance has made before. */
  unique(): string;
  /** Drops an alarm in the background. */
  discard(kind: string, key: string): void;
}

type Effects = Partial<Omit<TaskChange, 'rev' | 'set' | 'from'>>;

/**
 * One operation on one task: read, decide, and write if nothing has changed, or else decide again. Two rules
 * keep a task from ever being without its deadline:
 *
 * 1. An alarm is stored before the record that points to it.
 * 2. That write is only accepted before the alarm's fence, and an alarm that nothing points to is only dropped
 *    after it. Both are judged on the store's clock.
 */
export class Transaction {
  record: TaskRecord | undefined = undefined;
  /** The store's clock when `record` was read. */
  time = 0;
  private clockOffset: number | undefined = undefined;

  constructor(
    private readonly context: TransactionContext,
    readonly kind: string,
    readonly id: string,
    /** When the caller stops waiting, on the clock of `now()`. */
    private readonly giveUpAt: number,
  ) {}

  /** Reads the record, with a deadline that has passed put into effect. */
  async load(): Promise<void> {
    this.take(await this.context.session.read(this.kind, this.id));
    await this.settle();
  }

  /** Written, not just inferred, so that a clock that steps back cannot revive a task. */
  async settle(): Promise<void> {
    while (this.record?.state === 'running' && this.time >= this.record.deadline) {
      if (await this.write({ state: 'timed-out', compensation: 'pending' })) this.countEnd('timed_out');
    }
  }

  countEnd(outcome: 'completed' | 'cancelled' | 'timed_out'): void {
    const kind = this.context.kinds.add(this.kind);
    if (kind) kind.ends[outcome]++;
  }

  /** Returns whether it was written. Either way `record` is then up to date. */
  write(values: Partial<TaskRecord>, effects: Effects = {}): Promise<boolean> {
    return this.commit(encodeFields(values), effects, 0, this.fence());
  }

  /** Sets an alarm `delay` ms from now, and writes a record that points to it. */
  async writeWithAlarm(delay: number, values: Partial<TaskRecord>, effects: Effects): Promise<boolean> {
    const { context, kind, id } = this;
    const known = context.kinds.add(kind);
    if (!known)
      throw new TimeboxConfigError(`${quote(kind)} is a task kind too many: at most ${MAX_KINDS} are in use`);
    // Only for the clock: what the caller decided rests on the record that it saw.
    if (known.clockOffset === undefined) this.setClock((await context.session.read(kind, id)).now);
    const [key, time, fence] = [context.unique(), this.storeTime(now()), this.fence()];
    const previous = this.record?.alarm;
    await context.session.schedule(kind, key, encodeAlarm({ id, key, fence }), time + delay);
    const set = encodeFields(values);
    set.alarm = key;
    try {
      await this.commit(set, effects, time - CLOCK_TOLERANCE, Math.min(fence, this.fence()));
    } catch (error) {
      // After any other error the write may have happened, and then the alarm is needed.
      if (error instanceof TaskStoreError && error.code === 'FULL') context.discard(kind, key);
      throw error;
    }
    // By the alarm and not by `rev`: a client may send a write twice, and another can come in between.
    const written = this.record?.alarm === key;
    const spare = written ? previous : key;
    if (spare !== undefined) context.discard(kind, spare);
    return written;
  }

  /** With no object spreads, which cost a tenth of a start. */
  private async commit(
    set: Record<string, string>,
    effects: Effects,
    from: number,
    fence: number,
  ): Promise<boolean> {
    const { until = Infinity, deadlineIn, expireIn, failed } = effects;
    set.rev = this.context.unique();
    const change = {
      rev: this.record?.rev,
      from,
      until: Math.min(until, fence),
      set,
      deadlineIn,
      expireIn,
      failed,
    };
    this.take(await this.context.session.write(this.kind, this.id, change));
    return this.record?.rev === set.rev;
  }

  /** When the caller gives up, on the store's clock. A write that is held up must not take effect after that. */
  private fence(): number {
    if (now() >= this.giveUpAt)
      throw new TaskStoreError('UNAVAILABLE', 'The task store did not answer in time');
    return this.storeTime(this.giveUpAt);
  }

  private storeTime(local: number): number {
    return Math.floor(local + (this.clockOffset ?? this.context.kinds.find(this.kind)?.clockOffset ?? 0));
  }

  private setClock(time: number): void {
    this.clockOffset = time - now();
    const known = this.context.kinds.find(this.kind);
    if (known) known.clockOffset = this.clockOffset;
  }

  private take({ now: time, fields }: TaskSnapshot): void {
    this.time = time;
    this.setClock(time);
    this.record = fields && decodeRecord(this.kind, fields);
  }
}

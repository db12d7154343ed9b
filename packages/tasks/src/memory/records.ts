import { TaskStoreError } from '../errors.js';
import type { TaskChange, TaskFields, TaskSnapshot } from '../store.js';

export function keyOf(kind: string, id: string): string {
  return `${kind.length}:${kind}${id}`;
}

/** At most `capacity` records. Ended ones make room before their time; the others never do. */
export class MemoryRecords {
  private readonly records = new Map<string, TaskFields>();
  /** In the order of their ending, which with one `keepFor` is that of their expiry. */
  private readonly expiries = new Map<string, number>();
  private readonly failedIds = new Map<string, Set<string>>();

  constructor(
    private readonly capacity: number,
    private readonly clock: () => number,
  ) {}

  read(kind: string, id: string): TaskSnapshot {
    const [key, now] = [keyOf(kind, id), this.clock()];
    if ((this.expiries.get(key) ?? Infinity) <= now) this.delete(key);
    return { now, fields: this.records.get(key) };
  }

  write(kind: string, id: string, change: TaskChange): TaskSnapshot {
    const { now, fields: old } = this.read(kind, id);
    if (old?.rev !== change.rev || now < change.from || now >= change.until) return { now, fields: old };
    if (!old) this.makeRoom(now);
    const key = keyOf(kind, id);
    const fields = { ...old, ...change.set };
    if (change.deadlineIn !== undefined) fields.deadline = String(now + change.deadlineIn);
    this.records.set(key, fields);
    if (change.expireIn !== undefined) this.expiries.set(key, now + change.expireIn);
    if (change.failed) this.failedIds.set(kind, (this.failedIds.get(kind) ?? new Set<string>()).add(id));
    else if (change.failed === false) this.failedIds.get(kind)?.delete(id);
    return { now, fields };
  }

  failed(kind: string, limit: number, after = ''): { ids: string[]; total: number } {
    const all = [...(this.failedIds.get(kind) ?? [])];
    return {
      ids: all
        .filter((id) => id > after)
        .sort()
        .slice(0, limit),
      total: all.length,
    };
  }

  private makeRoom(now: number): void {
    for (const [key, expiry] of this.expiries) {
      if (expiry > now && this.records.size < this.capacity) break;
      this.delete(key);
    }
    if (this.records.size >= this.capacity) {
      throw new TaskStoreError(
        'FULL',
        `The memory store has reached maxTasks: ${this.capacity} tasks are running or not yet compensated`,
      );
    }
  }

  private delete(key: string): void {
    this.records.delete(key);
    this.expiries.delete(key);
  }
}

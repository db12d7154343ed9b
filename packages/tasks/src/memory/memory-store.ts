import { fields, now, wholeNumber } from '../../../core/src/index.js';
import { EXTRAS, type OwnSession, type StoreExtras } from '../extras.js';
import type { TaskChange, TaskDelivery, TaskSnapshot, TaskStore } from '../store.js';
import { MemoryAlarms } from './alarms.js';
import { keyOf, MemoryRecords } from './records.js';

/** Options of {@link memoryTaskStore}. */
export interface MemoryTaskStoreOptions {
  /** Tasks kept. At this number the oldest ended task is forgotten, or with none `start` fails. Default: 100,000. */
  maxTasks?: number;
}

const parseOptions = fields<MemoryTaskStoreOptions>({ maxTasks: wholeNumber(1) });

/** The default store. It needs no server, and a restart loses its tasks. */
export function memoryTaskStore(options: MemoryTaskStoreOptions = {}): TaskStore {
  const { maxTasks = 100_000 } = parseOptions(options, 'memoryTaskStore()');
  const session = new MemorySession(maxTasks);
  return { durable: false, open: () => session };
}

class MemorySession implements OwnSession {
  private readonly epoch = Date.now() - now();
  /** Monotonic, so a change of the system's time moves no deadline. */
  private readonly clock = (): number => Math.floor(this.epoch + now());
  private readonly records: MemoryRecords;
  private readonly alarms = new Map<string, MemoryAlarms>();
  private readonly listeners = new Map<string, Set<() => void>>();

  constructor(maxTasks: number) {
    this.records = new MemoryRecords(maxTasks, this.clock);
  }

  [EXTRAS](): StoreExtras {
    return {
      listKinds: (limit) => Promise.resolve([...this.alarms.keys()].slice(0, limit)),
      backlog: (kind) =>
        Promise.resolve({
          overdue: this.alarms.get(kind)?.countOverdue() ?? 0,
          failed: this.records.failed(kind, 0).total,
          isEmpty: false,
        }),
    };
  }

  read(kind: string, id: string): Promise<TaskSnapshot> {
    return Promise.resolve(this.records.read(kind, id));
  }

  write(kind: string, id: string, change: TaskChange): Promise<TaskSnapshot> {
    return new Promise((resolve) => {
      resolve(this.records.write(kind, id, change));
      this.listeners.get(keyOf(kind, id))?.forEach((listener) => void Promise.resolve().then(listener));
    });
  }

  failed(kind: string, limit: number, after?: string): Promise<{ ids: string[]; total: number }> {
    return Promise.resolve(this.records.failed(kind, limit, after));
  }

  watch(kind: string, id: string, listener: () => void): () => void {
    const key = keyOf(kind, id);
    const listeners = this.listeners.get(key) ?? new Set();
    this.listeners.set(key, listeners.add(listener));
    void Promise.resolve().then(listener);
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.listeners.delete(key);
    };
  }

  schedule(kind: string, key: string, message: string, at: number): Promise<void> {
    return Promise.resolve(this.alarmsOf(kind).add({ key, message, at }));
  }

  unschedule(kind: string, key: string): Promise<void> {
    return Promise.resolve(this.alarms.get(kind)?.remove(key));
  }

  consume(kind: string, concurrency: number, deliver: TaskDelivery, stop: AbortSignal): void {
    this.alarmsOf(kind).consume(concurrency, deliver, stop);
  }

  /** The timers went with the consumers. */
  close(): Promise<void> {
    return Promise.resolve();
  }

  private alarmsOf(kind: string): MemoryAlarms {
    let alarms = this.alarms.get(kind);
    if (!alarms) this.alarms.set(kind, (alarms = new MemoryAlarms(this.clock)));
    return alarms;
  }
}

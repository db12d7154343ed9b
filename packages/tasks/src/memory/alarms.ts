import { after } from '../../../core/src/index.js';
import type { TaskDelivery } from '../store.js';

/** The ms that a due message may take to reach a handler that is free. */
const TOLERANCE = 1000;

interface Entry {
  readonly key: string;
  readonly message: string;
  at: number;
  clearTimer?: (() => void) | undefined;
}

interface Consumer {
  free: number;
  readonly deliver: TaskDelivery;
}

/** The delayed messages of one kind. With no consumer they have no timers, and keep no process alive. */
export class MemoryAlarms {
  /** All but those that are being delivered. */
  private readonly waiting = new Map<string, Entry>();
  private readonly due = new Set<Entry>();
  private readonly consumers = new Set<Consumer>();

  constructor(private readonly clock: () => number) {}

  add(entry: Entry): void {
    this.waiting.set(entry.key, entry);
    if (this.consumers.size === 0) return;
    entry.clearTimer = after(Math.max(entry.at - this.clock(), 1), () => {
      this.due.add(entry);
      this.dispatch();
    });
  }

  remove(key: string): void {
    const entry = this.waiting.get(key);
    if (!entry) return;
    entry.clearTimer?.();
    this.waiting.delete(key);
    this.due.delete(entry);
  }

  /** Those that are due, and that no handler has taken. */
  countOverdue(): number {
    const time = this.clock();
    let count = 0;
    for (const { at } of this.waiting.values()) if (at < time - TOLERANCE) count++;
    return count;
  }

  consume(concurrency: number, deliver: TaskDelivery, stop: AbortSignal): void {
    const consumer = { free: concurrency, deliver };
    this.consumers.add(consumer);
    this.rearm();
    stop.addEventListener('abort', () => {
      this.consumers.delete(consumer);
      this.rearm();
    });
  }

  private rearm(): void {
    for (const entry of [...this.waiting.values()]) {
      this.remove(entry.key);
      this.add(entry);
    }
  }

  private dispatch(): void {
    for (const consumer of this.consumers) {
      for (const entry of this.due) {
        if (consumer.free === 0) break;
        consumer.free--;
        this.remove(entry.key);
        void consumer.deliver(entry.message).then((at) => {
          consumer.free++;
          if (at !== undefined) this.add({ ...entry, at, clearTimer: undefined });
          this.dispatch();
        });
      }
    }
  }
}

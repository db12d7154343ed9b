import { AsyncResource } from 'node:async_hooks';
import { performance } from 'node:perf_hooks';
import { AlarmHeap, type Alarm } from './alarm-heap.js';

/** Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/** The timer is made in this context, so that it does not keep a caller's stores alive. */
const neutralContext = new AsyncResource('TimeboxClock');

/**
 * The real clock. All its alarms share one Node timer, which stays armed between calls: a call that ends in
 * time pays for a heap entry, not for setTimeout and clearTimeout.
 */
export class SharedTimer {
  private readonly heap = new AlarmHeap();
  private timer: NodeJS.Timeout | undefined = undefined;
  private armedFor = Infinity;

  constructor(
    readonly setTimeout: typeof globalThis.setTimeout,
    private readonly clearTimeout: typeof globalThis.clearTimeout,
  ) {}

  now(): number {
    return performance.now();
  }

  set(alarm: Alarm, from: number, delay: number): void {
    if (delay === Infinity) return;
    this.heap.add(alarm, from + delay);
    if (from + delay < this.armedFor) this.arm();
    else if (this.heap.size === 1) this.timer?.ref();
  }

  clear(ticket: number): void {
    this.heap.remove(ticket);
    if (this.heap.size === 0) this.timer?.unref();
  }

  release(): void {
    if (this.heap.size === 0) this.arm();
  }

  private arm(): void {
    const { heap, setTimeout: set, clearTimeout: clear } = this;
    clear(this.timer);
    this.armedFor = heap.earliest;
    this.timer = undefined;
    if (heap.size === 0) return;
    const delay = Math.min(Math.max(Math.ceil(this.armedFor - this.now()), 1), LONGEST_TIMER);
    this.timer = neutralContext.runInAsyncScope(() => set(() => this.ringDue(), delay));
  }

  private ringDue(): void {
    const time = this.now();
    try {
      while (this.heap.earliest <= time) this.heap.remove(0).ring();
    } finally {
      this.arm();
    }
  }
}

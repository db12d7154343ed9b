import { after } from '../../core/src/index.js';
import type { AlarmDelivery } from '../../tasks/src/internal.js';
import { sharedController } from './waiting.js';

const MAX_WAITING = 256;

/** The deliveries of one kind. Each kind has its own slots and queue, so a slow one holds up no other. */
export class Lane {
  private readonly waiting = new Set<(admitted: boolean) => void>();
  private readonly stopping = sharedController();
  private taken = 0;
  readonly stopped: AbortSignal = this.stopping.signal;

  constructor(
    private readonly concurrency: number,
    readonly deliver: AlarmDelivery,
  ) {}

  get running(): number {
    return this.taken;
  }

  /** Whether a slot was had within `patience` ms. If so, `leave` must follow. */
  async enter(patience: number): Promise<boolean> {
    if (this.stopped.aborted) return false;
    if (this.taken < this.concurrency) {
      this.taken++;
      return true;
    }
    if (this.waiting.size >= MAX_WAITING) return false;
    return new Promise((resolve) => {
      const answer = (admitted: boolean): void => {
        cancel();
        this.waiting.delete(answer);
        resolve(admitted);
      };
      const cancel = after(Math.max(patience, 1), () => answer(false));
      this.waiting.add(answer);
    });
  }

  leave(): void {
    const next = this.waiting.values().next();
    if (next.done) this.taken--;
    else next.value(true);
  }

  stop(): void {
    this.stopping.abort();
    for (const answer of this.waiting) answer(false);
  }
}

import { after, CancelledError, now } from '../../core/src/index.js';
import type { Ledger } from './ledger.js';

/**
 * A run's hold on its task, renewed until it is released. It is stored as the record's `retryAt`, which version 0.1
 * heeds too. The signal aborts once another run may have begun.
 */
export class Lease {
  private readonly controller = new AbortController();
  readonly signal: AbortSignal = this.controller.signal;
  private clearExpiry: (() => void) | undefined;
  private clearRenewal: (() => void) | undefined;
  private released = false;

  constructor(
    private readonly ledger: Ledger,
    private readonly task: { kind: string; id: string },
    private readonly holder: string,
    /** On the clock of `now()`, and never after the stored end. */
    private endsAt: number,
  ) {
    this.arm();
  }

  release(): void {
    this.released = true;
    this.clearExpiry?.();
    this.clearRenewal?.();
  }

  private arm(): void {
    if (this.released) return;
    const left = this.endsAt - now();
    this.clearExpiry?.();
    this.clearExpiry = after(left, () => this.lose());
    this.clearRenewal = after(Math.max(left / 4, 50), () => void this.renew());
  }

  private async renew(): Promise<void> {
    const { ledger, holder } = this;
    const askedAt = now();
    try {
      const held = await ledger.transact(this.task.kind, this.task.id, async (task) => {
        await task.load();
        while (task.record?.holder === holder && task.record.compensation === 'pending') {
          if (await task.write({ retryAt: task.time + ledger.lease })) return true;
        }
        return false;
      });
      if (held) this.endsAt = askedAt + ledger.lease;
      else this.lose();
    } catch (error) {
      ledger.report(error);
    }
    this.arm();
  }

  private lose(): void {
    if (this.released) return;
    this.release();
    this.controller.abort(new CancelledError('The compensation has lost its lease on the task'));
  }
}

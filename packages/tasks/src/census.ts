import { detach } from '../../core/src/index.js';
import { MAX_KINDS } from './kinds.js';
import type { Ledger } from './ledger.js';

/** The ms between counts: at least, and for each kind. */
const COUNT_EVERY = 10_000;
const COUNT_PACE = 200;

/**
 * Keeps the gauges of what waits in the store. It counts the kinds of all instances, because a kind that nobody
 * handles may be one that nobody starts any longer.
 */
export class Census {
  private timer: NodeJS.Timeout | undefined;
  private started = false;
  private stopped = false;

  constructor(private readonly ledger: Ledger) {}

  /** Takes a kind that this instance uses. An instance that uses none connects to nothing. */
  add(kind: string): void {
    if (this.stopped) return;
    void detach(() => (this.started ? this.announce([kind]) : this.countAll()));
    this.started = true;
  }

  /** Never rejects. */
  async count(kind: string): Promise<void> {
    const { session, extras, kinds } = this.ledger;
    await this.guard(async () => {
      const backlog = await extras.backlog?.(kind);
      if (backlog?.isEmpty && !kinds.find(kind)) {
        kinds.backlogs.delete(kind);
        await extras.dropKind?.(kind);
      } else if (kinds.backlogs.has(kind) || kinds.backlogs.size < MAX_KINDS * 2) {
        kinds.backlogs.set(kind, backlog ?? { failed: (await session.failed(kind, 1)).total });
      }
    });
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private async countAll(): Promise<void> {
    const { extras, kinds } = this.ledger;
    const stored = (await this.guard(async () => extras.listKinds?.(MAX_KINDS))) ?? [];
    const own = kinds.names();
    const all = new Set([...own, ...stored, ...kinds.backlogs.keys()]);
    const missing = own.filter((kind) => !stored.includes(kind));
    await Promise.all([
      missing.length > 0 && this.announce(missing),
      ...[...all].map((it) => this.count(it)),
    ]);
    if (this.stopped) return;
    this.timer = setTimeout(() => void this.countAll(), Math.max(COUNT_EVERY, COUNT_PACE * all.size)).unref();
  }

  private async announce(kinds: readonly string[]): Promise<void> {
    await this.guard(async () => this.ledger.extras.addKinds?.(kinds));
  }

  private async guard<T>(work: () => Promise<T>): Promise<T | undefined> {
    const { ledger } = this;
    if (this.stopped) return undefined;
    try {
      return await ledger.limited(work);
    } catch (error) {
      ledger.report(error);
      return undefined;
    }
  }
}
